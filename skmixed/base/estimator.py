"""What every estimator and wrapper shares: publishing a fit, copying, saving and routing."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

from sklearn import config_context, get_config
from sklearn.base import BaseEstimator

from skmixed.core import saving
from skmixed.core.saving import State
from skmixed.migration import upgraded

_ROUTED_METHODS = ("fit", "predict", "predict_proba", "score")


class Estimator(BaseEstimator):
    """Refitting and saving touch only the attributes that a fit has published, so those of a
    user's subclass pass through unchanged."""

    _public_name: ClassVar[str]

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def get_metadata_routing(self) -> Any:
        """The requests for metadata, which include `groups` only if no column holds them."""
        routing = super().get_metadata_routing()
        if not self._takes_groups():
            for method in (getattr(routing, name) for name in _ROUTED_METHODS):
                if "groups" in method.requests:
                    method.add_request(param="groups", alias=False)
        return routing

    def _takes_groups(self) -> bool:
        raise NotImplementedError

    def _scoring_groups(self, groups: Any) -> Any:
        """The default scorer of older scikit-learn routes groups even if they are not requested."""
        unrequested = get_config()["enable_metadata_routing"] and not self._takes_groups()
        return None if unrequested else groups

    @contextmanager
    def _refitting(self) -> Iterator[None]:
        """Clear the last fit, and bring it back if this one fails or is interrupted."""
        attributes = self.__dict__
        before = dict(attributes)
        for name in (*attributes.pop("_published_", ()), "n_features_in_", "feature_names_in_"):
            attributes.pop(name, None)
        try:
            yield
        except BaseException:
            attributes.clear()
            attributes.update(before)
            raise

    def _publish(self, attributes: dict[str, Any]) -> None:
        names = tuple(dict.fromkeys((*vars(self).get("_published_", ()), *attributes)))
        self.__dict__.update(attributes, _published_=names)

    def __sklearn_is_fitted__(self) -> bool:
        return "_published_" in vars(self)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def _state(self) -> State:
        """The attributes to save."""
        return dict(vars(self))

    def _after_migration(self) -> None:
        """Publish what an older release did not, where the saved fit has the data for it."""

    def __getstate__(self) -> State:
        state = self._state()
        state |= {n: saving.pack(state[n]) for n in state.get("_published_", ()) if n in state}
        if state.pop("_metadata_request", None) is not None:  # a private class of scikit-learn's
            routing = BaseEstimator.get_metadata_routing(self)
            state["_requests"] = {m: dict(getattr(routing, m).requests) for m in _ROUTED_METHODS}
        return state | {saving.VERSION_KEY: saving.FORMAT_VERSION}

    def __setstate__(self, state: State) -> None:
        state, migrated = upgraded(self._public_name, state)
        requests = state.pop("_requests", {})
        state |= {n: saving.unpack(state[n]) for n in state.get("_published_", ()) if n in state}
        self.__dict__.update(state)
        for method, aliases in requests.items():
            if aliases:
                with config_context(enable_metadata_routing=True):
                    getattr(self, f"set_{method}_request")(**aliases)
        if migrated and self.__sklearn_is_fitted__():
            self._after_migration()
