from . import datasets as datasets, frequencies as frequencies, programs as programs
from .components.autoregressive import Autoregressive as Autoregressive, SparseAutoregressive as SparseAutoregressive
from .components.custom import CustomComponent as CustomComponent
from .components.damped import DampedTrend as DampedTrend, Swings as Swings
from .components.holiday_effects import (
    HierarchicalHoliday as HierarchicalHoliday,
    RandomWalkHoliday as RandomWalkHoliday,
    RegressionHoliday as RegressionHoliday,
)
from .components.regressions import DynamicRegression as DynamicRegression
from .components.seasons import MonthlyCycle as MonthlyCycle, Seasonal as Seasonal, Trigonometric as Trigonometric
from .components.smooth_season import SmoothSeason as SmoothSeason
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
from .inference.kernel import Sweep as Sweep
from .models.auto.fit import AutoStructuralFit as AutoStructuralFit
from .models.auto.model import AutoStructural as AutoStructural
from .models.base import Model as Model
from .models.from_config import model_from_config as model_from_config
from .models.mixed.fit import MixedFrequencyFit as MixedFrequencyFit
from .models.mixed.model import MixedFrequency as MixedFrequency
from .models.multivariate.fit import MultivariateFit as MultivariateFit
from .models.multivariate.model import MultivariateStructural as MultivariateStructural
from .models.multivariate.shared_level import SharedLevel as SharedLevel
from .models.regression.fit import RegressionFit as RegressionFit
from .models.regression.model import TVPRegression as TVPRegression
from .models.regression.random_walk import RandomWalk as RandomWalk, RandomWalkFit as RandomWalkFit
from .models.regression.sv_in_mean import SVInMean as SVInMean
from .models.signals.dsc import DSC as DSC
from .models.signals.dsc_fit import DSCFit as DSCFit, STSCFit as STSCFit
from .models.signals.model import STSC as STSC
from .models.signals.rolling_ar import RollingAR as RollingAR, RollingARFit as RollingARFit
from .models.signals.tvc import TVC as TVC
from .models.signals.tvc_fit import TVCFit as TVCFit
from .models.simulation import Simulation as Simulation
from .models.structural.fit import StructuralFit as StructuralFit
from .models.structural.model import Structural as Structural
from .models.var.fit import VARFit as VARFit
from .models.var.model import TVPVAR as TVPVAR
from .observation.counts import Binomial as Binomial, NegativeBinomial as NegativeBinomial, Poisson as Poisson
from .observation.families import Gaussian as Gaussian, StudentT as StudentT
from .observation.stochastic_volatility import StochasticVolatility as StochasticVolatility
from .observation.variance import ConstantVariance as ConstantVariance
from .priors.base import Normal as Normal
from .priors.custom import CustomPrior as CustomPrior
from .priors.dynamic_triple_gamma import DynamicTripleGamma as DynamicTripleGamma
from .priors.half_normal import RelativeHalfNormal as RelativeHalfNormal
from .priors.horseshoe_paths import DynamicHorseshoe as DynamicHorseshoe, StaticHorseshoe as StaticHorseshoe
from .priors.plain import Fixed as Fixed, InverseGamma as InverseGamma
from .priors.sd_prior import HierarchicalSdPrior as HierarchicalSdPrior, SdPrior as SdPrior
from .priors.shrinkage import (
    Horseshoe as Horseshoe,
    Lasso as Lasso,
    NormalGamma as NormalGamma,
    Ridge as Ridge,
    TripleGamma as TripleGamma,
)
from .priors.spike_slab import SpikeSlab as SpikeSlab
from .results.fit import Fit as Fit
from .results.forecast import ExactForecast as ExactForecast, Forecast as Forecast
from .results.joint_forecast import JointForecast as JointForecast
from .workflows.backtest.result import Backtest as Backtest
from .workflows.backtest.run import backtest as backtest
from .workflows.batch.result import Batch as Batch
from .workflows.batch.run import fit_many as fit_many
from .workflows.comparison import Comparison as Comparison, compare as compare
from .workflows.impact.result import CausalImpact as CausalImpact
from .workflows.impact.run import causal_impact as causal_impact
from .workflows.load import load as load
