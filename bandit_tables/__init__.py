"""Users' tables, for both packages: from a file or a frame to a `Table`, its `Column`s, and an `Encoder`."""


class DataWarning(UserWarning):
    """The table can be used, but may not be what its owner thinks: a feature copies the label, for example.

    It also names whatever undermines a log's answers. To make it an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=DataWarning):
    ...     warnings.filters[0][0]
    'error'
    """
