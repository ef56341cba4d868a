"""Point clouds and the vertices of meshes."""
