"""The scikit-learn estimators behind the names in config. Their options are scikit-learn's own."""

from collections.abc import Callable
from functools import partial

from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA, FastICA, KernelPCA, TruncatedSVD
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_selection import RFE, SelectFromModel, SelectKBest
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from ecgdl.baselines.kl import KLSelector

Estimators = dict[str, Callable[..., BaseEstimator]]


def _filter(n_features: int = 50) -> BaseEstimator:
    """The features with the highest ANOVA F."""
    return SelectKBest(k=n_features)


def _wrapper(n_features: int = 50) -> BaseEstimator:
    """Refit a linear classifier, dropping the least useful tenth of the features each time."""
    return RFE(RidgeClassifier(), n_features_to_select=n_features, step=0.1)


def _embedded(n_features: int = 50) -> BaseEstimator:
    """The features on which a forest splits most."""
    return SelectFromModel(ExtraTreesClassifier(30), threshold=0, max_features=n_features)


SCALERS: Estimators = {
    "zscore": StandardScaler,
    "minmax": MinMaxScaler,
    "max": MaxAbsScaler,
    "robust": RobustScaler,
}
SELECTORS: Estimators = {"kl": KLSelector, "filter": _filter, "wrapper": _wrapper, "embedded": _embedded}
REDUCERS: Estimators = {
    "pca": partial(PCA, n_components=30),
    "kernel_pca": partial(KernelPCA, n_components=30, kernel="rbf", eigen_solver="arpack"),
    "svd": partial(TruncatedSVD, n_components=30),
    "lda": partial(LinearDiscriminantAnalysis, n_components=30),
    "ica": partial(FastICA, n_components=30, tol=0.01),
}
CLASSIFIERS: Estimators = {
    "knn": KNeighborsClassifier,
    "lda": LinearDiscriminantAnalysis,
    "svm": partial(SVC, C=100),
    "tree": DecisionTreeClassifier,
    "mlp": MLPClassifier,
}


def adapted(estimator: BaseEstimator, shape: tuple[int, ...], people: int, seed: int) -> BaseEstimator:
    """Seed an estimator, and shrink the sizes that it asks for to what data of this shape can give."""
    rows, features = shape
    rank = people - 1 if isinstance(estimator, LinearDiscriminantAnalysis) else rows - 1
    limits = {"n_components": min(rank, features), "n_neighbors": rows}
    limits |= dict.fromkeys(("k", "n_features_to_select", "max_features"), features)
    for name, value in estimator.get_params().items():
        if name.endswith("random_state") and value is None:
            estimator.set_params(**{name: seed})
        elif name in limits and isinstance(value, int):
            estimator.set_params(**{name: min(value, limits[name])})
    return estimator
