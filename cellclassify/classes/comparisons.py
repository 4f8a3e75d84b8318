"""Other ways to group the same cells, which show what the full set of parameters adds."""

import numpy as np
import pandas as pd

from cellclassify.classes.features import Floats, median_scaled
from cellclassify.classes.kmeans import kmeans, number_by_median
from cellclassify.classes.xmeans import published_xmeans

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
    scaled = pd.DataFrame(median_scaled(values), values.index, values.columns)
    reduced = {
        "B_cluster": scaled[["B"]],
        "pca_cluster": pd.DataFrame(_two_components(scaled.to_numpy()), values.index),
        "kernel_cluster": scaled.drop(columns="B"),
        "size_cluster": sizes.dropna().to_frame(),
    }
    k = max(2, n_classes)
    found = {"xmeans_cluster": pd.Series(published_xmeans(scaled.to_numpy()), values.index)}
    for column, table in reduced.items():
        if len(table) > k:
            found[column] = pd.Series(kmeans(table.to_numpy(float), k), table.index)
    return pd.DataFrame(
        {
            column: pd.Series(
                number_by_median(groups.to_numpy(), values["B"][groups.index].to_numpy()),
                groups.index,
                "Int64",
            )
            for column, groups in found.items()
        }
    )


def _two_components(points: Floats) -> Floats:
    centred = points - points.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
