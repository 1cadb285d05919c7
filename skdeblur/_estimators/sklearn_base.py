"""scikit-learn's base classes, as one that mypy can see through."""

from typing import Any

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin

MYPY = False
if MYPY:  # scikit-learn has no types, and a class with an untyped base may take any keyword

    class Transformer:
        get_feature_names_out: Any
        __sklearn_tags__: Any

        def __getattr__(self, name: str) -> Any: ...

else:

    class Transformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[no-redef]
        pass
