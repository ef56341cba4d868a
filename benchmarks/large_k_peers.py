"""Other libraries' ways to k rows of a table, each on one thread.

A k-means gives the row of each cluster that is nearest to its centre.
"""

import numpy as np


def nearest_in_clusters(points: np.ndarray, centres: np.ndarray, labels: np.ndarray) -> np.ndarray:
    squares = np.empty(len(points))
    for start in range(0, len(points), 512):  # so that the gaps stay in the cache
        some = slice(start, start + 512)
        gaps = points[some] - centres[labels[some]]
        squares[some] = np.einsum("ij,ij->i", gaps, gaps)
    order = np.lexsort((squares, labels))
    return order[np.unique(labels[order], return_index=True)[1]]


def superkmeans(points: np.ndarray, k: int, hierarchical: bool, quantizer: str) -> np.ndarray:
    from superkmeans import SuperKMeans

    means = SuperKMeans(
        k, points.shape[1], hierarchical, quantizer, sampling_fraction=1.0, n_threads=1
    )
    centres = means.train(points)
    return nearest_in_clusters(points, centres, means.assign_training_points(points, centres))


def faiss_kmeans(points: np.ndarray, k: int) -> np.ndarray:
    import faiss

    faiss.omp_set_num_threads(1)
    means = faiss.Kmeans(points.shape[1], k, niter=10, min_points_per_centroid=1)
    means.train(points)
    return faiss.knn(means.centroids, points, 1)[1][:, 0]


def minibatch_kmeans(points: np.ndarray, k: int) -> np.ndarray:
    """From random rows, since its k-means++ alone would take longer than all other peers."""
    from sklearn.cluster import MiniBatchKMeans

    means = MiniBatchKMeans(k, init="random", n_init=1, batch_size=4096, random_state=0)
    labels = means.fit_predict(points)
    return nearest_in_clusters(points, means.cluster_centers_, labels)


def fasterpam(points: np.ndarray, k: int) -> np.ndarray:
    import kmedoids

    norms, matrix = (points**2).sum(axis=1), points @ (-2 * points.T)
    matrix += norms
    matrix += norms[:, None]
    matrix.clip(0, out=matrix)
    return kmedoids.fasterpam(matrix, k, random_state=0, n_cpu=1).medoids.astype(np.int64)
