import pytest

torch = pytest.importorskip("torch")

from training.common.winograd import Convolution  # noqa: E402


@pytest.mark.parametrize("shape", [(2, 5, 8, 12), (3, 16, 48, 48)])
def test_outputs_and_gradients_match_those_of_torch(shape):
    torch.manual_seed(0)
    convolution = Convolution(shape[1], 7)
    features = torch.randn(shape, requires_grad=True)
    upstream = torch.randn(shape[0], 7, *shape[2:])

    def results(training):
        output = convolution.train(training)(features)
        return output, *torch.autograd.grad(output, (features, convolution.weight), upstream)

    for ours, theirs in zip(results(True), results(False), strict=True):
        assert not torch.equal(ours, theirs)
        assert (ours - theirs).abs().max() < 1e-4 * theirs.abs().max()
