"""The copulas and curves that are public here. A lazy stub cannot reach outside its package."""

from wcrisk.credit.copulas.archimedean import Clayton as Clayton
from wcrisk.credit.copulas.archimedean import Frank as Frank
from wcrisk.credit.copulas.archimedean import Gumbel as Gumbel
from wcrisk.credit.copulas.base import Copula as Copula
from wcrisk.credit.copulas.correlation import CorrelationFit as CorrelationFit
from wcrisk.credit.copulas.correlation import fit_factors as fit_factors
from wcrisk.credit.copulas.correlation import nearest_correlation as nearest_correlation
from wcrisk.credit.copulas.double_t import DoubleT as DoubleT
from wcrisk.credit.copulas.elliptical import Gaussian as Gaussian
from wcrisk.credit.copulas.elliptical import StudentT as StudentT
from wcrisk.credit.copulas.frailty import FrailtyCopula as FrailtyCopula
from wcrisk.credit.curves.discount import DiscountCurve as DiscountCurve
from wcrisk.credit.curves.hazard import HazardCurve as HazardCurve
