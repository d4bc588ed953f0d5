from . import datasets as datasets, frequencies as frequencies, programs as programs
from .components.autoregressive import Autoregressive as Autoregressive, SparseAutoregressive as SparseAutoregressive
from .components.holiday_effects import (
    HierarchicalHoliday as HierarchicalHoliday,
    RandomWalkHoliday as RandomWalkHoliday,
    RegressionHoliday as RegressionHoliday,
)
from .components.regressions import DynamicRegression as DynamicRegression
from .components.seasons import MonthlyCycle as MonthlyCycle, Seasonal as Seasonal, Trigonometric as Trigonometric
from .components.shared_level import SharedLevel as SharedLevel
from .components.trends import (
    LocalLevel as LocalLevel,
    LocalLinearTrend as LocalLinearTrend,
    SemilocalLinearTrend as SemilocalLinearTrend,
    StaticIntercept as StaticIntercept,
    StudentLinearTrend as StudentLinearTrend,
)
from .data.country_holidays import CountryHolidays as CountryHolidays
from .data.holidays import (
    DateRangeHoliday as DateRangeHoliday,
    FixedDateHoliday as FixedDateHoliday,
    LastWeekdayHoliday as LastWeekdayHoliday,
    NamedHoliday as NamedHoliday,
    NthWeekdayHoliday as NthWeekdayHoliday,
)
from .data.tables import read_table as read_table
from .errors import (
    ConfigError as ConfigError,
    ConvergenceWarning as ConvergenceWarning,
    DataError as DataError,
    StorageError as StorageError,
    TVPError as TVPError,
    TVPWarning as TVPWarning,
)
from .models.dsc import DSC as DSC
from .models.loading import model_from_config as model_from_config
from .models.mixed import MixedFrequency as MixedFrequency
from .models.multivariate import MultivariateStructural as MultivariateStructural
from .models.random_walk import RandomWalk as RandomWalk
from .models.regression import TVPRegression as TVPRegression
from .models.structural import Structural as Structural
from .models.stsc import STSC as STSC
from .models.sv_in_mean import SVInMean as SVInMean
from .models.tvc import TVC as TVC
from .models.var import TVPVAR as TVPVAR
from .observation.counts import Binomial as Binomial, NegativeBinomial as NegativeBinomial, Poisson as Poisson
from .observation.families import Gaussian as Gaussian, StudentT as StudentT
from .observation.stochastic_volatility import StochasticVolatility as StochasticVolatility
from .observation.variance import ConstantVariance as ConstantVariance
from .priors.dynamic_triple_gamma import DynamicTripleGamma as DynamicTripleGamma
from .priors.horseshoe_paths import DynamicHorseshoe as DynamicHorseshoe, StaticHorseshoe as StaticHorseshoe
from .priors.plain import Fixed as Fixed, InverseGamma as InverseGamma, Normal as Normal
from .priors.sd_prior import HierarchicalSdPrior as HierarchicalSdPrior, SdPrior as SdPrior
from .priors.shrinkage import (
    Horseshoe as Horseshoe,
    Lasso as Lasso,
    NormalGamma as NormalGamma,
    Ridge as Ridge,
    TripleGamma as TripleGamma,
)
from .priors.spike_slab import SpikeSlab as SpikeSlab
from .results.comparison import compare as compare
from .results.fit import Fit as Fit
from .results.forecast import Forecast as Forecast
from .results.impact import CausalImpact as CausalImpact
from .workflows.backtest_result import Backtest as Backtest
from .workflows.batch import Batch as Batch
from .workflows.fit_many import fit_many as fit_many
from .workflows.loading import load as load
from .workflows.run_backtest import backtest as backtest
from .workflows.run_impact import causal_impact as causal_impact
