"""The architectures of the ranking network and the correction network."""

import torch
from torch import Tensor, nn

ENSEMBLE_SIZE = 8
_RANKING_WIDTH, _CORRECTION_WIDTH = 24, 32


class Standardise(nn.Module):
    """Gives each feature the zero mean and unit variance that it has in (..., features) samples."""

    def __init__(self, samples: Tensor) -> None:
        super().__init__()
        rows = samples.flatten(0, -2)
        self.mean, self.scale = nn.Buffer(rows.mean(0)), nn.Buffer(1 / (rows.std(0) + 1e-3))

    def forward(self, features: Tensor) -> Tensor:
        return ((features - self.mean) * self.scale).clamp(-4, 4)


class RankingNetwork(nn.Module):
    """An ensemble of small perceptrons, which predict the logit of each candidate's IoU.

    Each sees a candidate's features, and their mean over all candidates.
    """

    def __init__(self, samples: Tensor) -> None:
        super().__init__()
        self.standardise, count = Standardise(samples), samples.shape[-1]
        self.direct = nn.Linear(count, ENSEMBLE_SIZE)
        self.hidden = nn.Linear(count, ENSEMBLE_SIZE * _RANKING_WIDTH)
        self.context = nn.Linear(count, ENSEMBLE_SIZE * _RANKING_WIDTH, bias=False)
        self.output_weights = nn.Parameter(0.1 * torch.randn(ENSEMBLE_SIZE, _RANKING_WIDTH))

    def scores(self, standardised: Tensor) -> Tensor:
        """Return (..., candidates, ensemble) logits for (..., candidates, features) inputs."""
        hidden = self.hidden(standardised) + self.context(standardised.mean(-2, keepdim=True))
        members = hidden.relu().reshape(-1, ENSEMBLE_SIZE, _RANKING_WIDTH)
        direct = self.direct(standardised)
        return direct + (members * self.output_weights).sum(-1).reshape_as(direct)

    def forward(self, features: Tensor) -> Tensor:
        return self.scores(self.standardise(features)).mean(-1)


class CorrectionNetwork(nn.Module):
    """A perceptron that gives each cell the logit that a correction changes its label.

    The cells of one correction share some of their features, which are given only once.
    """

    def __init__(self, cell_samples: Tensor, shared_samples: Tensor) -> None:
        super().__init__()
        self.cells = nn.Sequential(
            Standardise(cell_samples), nn.Linear(cell_samples.shape[-1], _CORRECTION_WIDTH)
        )
        self.standardise_shared = Standardise(shared_samples)
        self.shared = nn.Linear(shared_samples.shape[-1], _CORRECTION_WIDTH, bias=False)
        self.top = nn.Sequential(
            nn.ReLU(),
            nn.Linear(_CORRECTION_WIDTH, _CORRECTION_WIDTH),
            nn.ReLU(),
            nn.Linear(_CORRECTION_WIDTH, 1),
        )

    def forward(self, cells: Tensor, shared: Tensor) -> Tensor:
        """Return (..., N) logits for (..., N, features) and (..., 1, features) inputs."""
        return self.top(self.cells(cells) + self.shared(self.standardise_shared(shared)))[..., 0]
