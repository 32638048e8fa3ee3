"""The former home of `checks.as_pandas`."""

from wcrisk.core.checks import as_pandas as as_pandas
