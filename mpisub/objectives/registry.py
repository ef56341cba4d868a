"""The built-in objectives. A new one is a file beside this one, and a line here."""

# name: (module, class, the options that it reads)
REGISTRY: dict[str, tuple[str, ...]] = {
    "exemplar": ("exemplar", "Exemplar", "phantom", "metric"),
    "logdet": ("logdet", "LogDet", "kernel", "bandwidth", "noise"),
    "facility-location": (
        "facility_location", "FacilityLocation", "similarity", "bandwidth", "relevance"
    ),
    "saturated-coverage": (
        "saturated_coverage", "SaturatedCoverage", "similarity", "bandwidth", "saturation"
    ),
    "graph-cut": ("graph_cut", "GraphCut", "similarity", "bandwidth", "redundancy"),
    "coverage": ("coverage", "Coverage", "element_weights"),
    "probabilistic-coverage": ("coverage", "ProbabilisticCoverage", "element_weights"),
    "influence": ("influence", "Influence", "probability"),
    "feature-based": ("feature_based", "FeatureBased", "concave"),
    "k-center": ("k_center", "KCenter", "similarity", "radius", "metric"),
    "energy": ("energy", "Energy", "metric"),
    "dedup": ("dedup", "Dedup", "radius", "metric", "score_column", "approximate"),
    "score": ("score_column", "Score", "score_column"),
}  # fmt: skip
