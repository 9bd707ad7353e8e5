"""Use an installed copy that has only the required packages and the extra named, if any."""

import subprocess
import sys
from importlib.resources import files

import statsmodels.api as sm

import statsmodels_ccv as smc

extra = sys.argv[1]
assert "site-packages" in smc.__file__
assert files(smc).joinpath("py.typed").is_file()
assert not {"matplotlib", "dask"} & sys.modules.keys()

data = sm.datasets.grunfeld.load_pandas().data
options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
res = smc.ols("invest ~ value + capital", data, absorb="firm").fit(**options)
assert "0.0525" in str(res.compare_se())

job = subprocess.run([sys.executable, "-m", "statsmodels_ccv"], capture_output=True, text=True)
assert "0.3102" in job.stdout if extra == "examples" else "[examples]" in job.stderr, job

if extra == "plot":
    assert res.compare_se().plot().containers
if extra == "dask":
    import dask.dataframe as dd

    from statsmodels_ccv import distributed

    model = distributed.ols("invest ~ value + capital", dd.from_pandas(data, 3), absorb="firm")
    assert abs(model.fit(**options).bse - res.bse).max() < 1e-12
print(f"The install with {extra or 'no extra'} works.")
