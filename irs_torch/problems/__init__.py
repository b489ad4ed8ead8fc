"""What the rate is at θ, with which precoder, and where it pulls θ: a file for each kind."""

from irs_torch.problems import limited  # noqa: F401, as it completes `KINDS`
from irs_torch.problems.multi_user import MultiUserProblem
from irs_torch.problems.narrowband import Problem
from irs_torch.problems.wideband import WidebandProblem

__all__ = ["MultiUserProblem", "Problem", "WidebandProblem"]
