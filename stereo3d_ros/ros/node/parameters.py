"""Settings as ROS parameters."""

import difflib
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.ros.node.settings import RULES, Settings, checked


class Parameters:
    """`current` is replaced whole on each change, so any thread may read it."""

    def __init__(self, node: Any) -> None:
        self.current = Settings()
        self.configured = False
        self._logger = node.get_logger()
        # The node has declared whatever it was given. Ours are checked here and declared anew,
        # since rclpy's own complaints do not say what is allowed.
        given = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
        for name in given:
            if name in RULES or self._warn_of_typo(name):
                node.undeclare_parameter(name)
        for name in RULES:
            value = checked(name, given.get(name, getattr(Settings, name)))
            node.declare_parameter(name, value, _descriptor(name), ignore_override=True)
            self.current = replace(self.current, **{name: value})
        node.add_on_set_parameters_callback(self._on_set)

    def _warn_of_typo(self, name: str) -> bool:
        meant = difflib.get_close_matches(name.lower(), RULES, n=1, cutoff=0.8)
        if meant:
            self._logger.warning(f"There is no parameter '{name}'. Did you mean '{meant[0]}'?")
        return bool(meant)

    def _on_set(self, parameters: list[Any]) -> Any:
        try:
            changes = {p.name: checked(p.name, p.value) for p in parameters if p.name in RULES}
            for name, value in changes.items():
                if (
                    self.configured
                    and not RULES[name].live
                    and value != getattr(self.current, name)
                ):
                    raise Stereo3DError(
                        f"{name} is read on configure. Deactivate and clean up the node first."
                    )
        except Stereo3DError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.current = replace(self.current, **changes)
        return SetParametersResult(successful=True)


def _descriptor(name: str) -> Any:
    rule, default = RULES[name], getattr(Settings, name)
    descriptor = ParameterDescriptor(description=rule.description)
    constraints = [f"One of {', '.join(map(repr, rule.choices))}."] if rule.choices else []
    if not rule.live:
        constraints.append("Read on configure.")
    descriptor.additional_constraints = " ".join(constraints)
    if rule.limits and isinstance(default, float):
        low, high = map(float, rule.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        descriptor.dynamic_typing = True  # people type 1 for 1.0
    elif rule.limits:
        low, high = map(int, rule.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
