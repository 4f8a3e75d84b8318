"""Other ways to group the same cells, which show what the full set of parameters adds."""

import numpy as np
import pandas as pd

from cellclassify.clustering.clouds import Ints
from cellclassify.clustering.kmeans import kmeans, number_by_median
from cellclassify.clustering.xmeans import published_xmeans
from cellclassify.recording import Floats

NAMES = {
    "xmeans_cluster": "published X-means",
    "B_cluster": "B alone",
    "pca_cluster": "two principal components",
    "kernel_cluster": "kernel without B",
    "size_cluster": "cell size alone",
}


def cluster_other_ways(values: pd.DataFrame, sizes: "pd.Series[float]", n_classes: int) -> pd.DataFrame:
    """A column of cluster numbers for each of NAMES that these cells allow.

    X-means shatters data of one or two dimensions into a dozen clusters or more, which would flatter the full
    result. So the reduced sets get k-means, and are told the number of classes.
    """
    scaled = values / values.median()
    reduced = {
        "B_cluster": scaled[["B"]],
        "pca_cluster": pd.DataFrame(_two_components(scaled.to_numpy()), values.index),
        "kernel_cluster": scaled.drop(columns="B"),
        "size_cluster": sizes.dropna().to_frame(),
    }
    k = max(2, n_classes)

    def numbered(groups: Ints, cells: pd.Index) -> pd.Series:
        return pd.Series(number_by_median(groups, values["B"][cells].to_numpy()), cells, "Int64")

    found = {"xmeans_cluster": numbered(published_xmeans(scaled.to_numpy()), values.index)}
    for column, table in reduced.items():
        if len(table) > k and 0 < table.shape[1] < max(2, scaled.shape[1]):
            found[column] = numbered(kmeans(table.to_numpy(float), k), table.index)
    return pd.DataFrame(found)


def _two_components(points: Floats) -> Floats:
    """The points along their first two principal components."""
    centred = points - points.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
