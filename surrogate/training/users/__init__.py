"""A user's own regressor in the place of our network: a torch module, or one of scikit-learn's."""

from ebusdata.errors import InputError
from surrogate.training.users.regression import UsersModel


def accept(model: object) -> UsersModel:
    """Raises `InputError` unless the model can be trained."""
    libraries = {kind.__module__.split(".")[0] for kind in type(model).__mro__}
    if "torch" in libraries:
        from surrogate.training.users.torch_module import TorchModel

        return TorchModel(model)
    if "sklearn" in libraries:
        from surrogate.training.users.scikit import ScikitModel

        return ScikitModel(model)
    if isinstance(model, str):
        raise InputError(
            f"model cannot be {model!r}. Our own models are chosen by the setting surrogate.model."
        )
    what = f"the class {model.__name__}" if isinstance(model, type) else f"a {type(model).__name__}"
    raise InputError(f"model cannot be {what}. Give a torch module or a scikit-learn regressor object.")
