"""Users' tables, for both packages: from a file or a frame to a `Table`, its `Column`s, and an `Encoder`."""

from bandit_common.moved import forward

# A pickled environment may name these by their old places.
forward(__name__, {name: f"encoding.{name}" for name in ("contexts", "encoder", "feature", "feature_map", "surprises")})


class DataWarning(UserWarning):
    """The table can be used, but may not be what its owner thinks: a feature copies the label, for example.

    It also names whatever undermines a log's answers. To make it an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=DataWarning):
    ...     warnings.filters[0][0]
    'error'
    """
