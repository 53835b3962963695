"""What makes a class from one agent's view a built-in method."""

from functools import cached_property
from typing import Any, ClassVar, Self

from cpgd.agents.methods.agentwise.instance import Factory
from cpgd.agents.methods.agentwise.method import PerAgent
from cpgd.agents.methods.base import Update

from .scales import Scales, scales_of


class Baseline(PerAgent):
    """A subclass gives `agent_class`, `traits` (see `problem_classes`) and `default_step`.

    The class takes `step` and any args, and keeps each as an attribute of the same name. With the
    trait `diminishing_step`, its `step` is a function of k, and otherwise a number.
    """

    agent_class: ClassVar[Factory]

    @cached_property
    def scales(self) -> Scales:
        """Their first use costs a global sum."""
        return scales_of(self.context, self.peers)

    def factory(self) -> Factory:
        return type(self).agent_class

    def keywords(self) -> dict[str, Any]:
        if self.traits.diminishing_step:
            return {**self.settings.args, "step": self.count.schedule(self.step_rule)}
        return {**self.settings.args, "step": self.step_rule.scale}

    def take_over(self, earlier: Self, update: Update | None) -> None:
        super().take_over(earlier, update)
        if update:  # the defaults follow the problem's new numbers
            for instance in self.instances.values():
                instance.set_attributes(self.keywords())
