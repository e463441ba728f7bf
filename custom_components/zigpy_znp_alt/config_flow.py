"""One question: whether to switch."""

from typing import Any

from homeassistant.config_entries import ConfigFlow, ConfigFlowResult

from .switch import DOMAIN, CannotSwitch, async_install


class SwitchFlow(ConfigFlow, domain=DOMAIN):
    VERSION = 1

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if user_input is not None:
            return self.async_create_entry(title="zigpy-znp-alt", data={})
        try:
            undo = await async_install(self.hass)
        except CannotSwitch as error:
            reason = {"reason": str(error)}
            return self.async_abort(reason="cannot_switch", description_placeholders=reason)
        undo()  # That was a trial, over before anything else could run.
        return self.async_show_form(step_id="user")
