"""Which of an analysis's growth rates to read first, and what a reader must know beside them."""

import xarray as xr

_SEASONS, _WEATHER, _LANDSCAPE = (f"annual_{kind}growth_rate" for kind in ("", "stochastic_", "metapopulation_"))


def leading_rates(result: xr.Dataset) -> dict[str, str]:
    """The names of an analysis's annual rates and what each takes in, starting with the one nearest to a simulation."""
    rates = {
        _LANDSCAPE: "Whole landscape, mean weather",
        _WEATHER: "Seasons alone, varying weather",
        _SEASONS: "Seasons alone, mean weather",
    }
    if _weather_leads(result):
        rates = {_WEATHER: rates[_WEATHER]} | rates
    omitted = ", no catastrophes" if "catastrophes" in result.attrs else ""
    return {name: text + omitted for name, text in rates.items() if name in result and result[name].notnull().any()}


def _weather_leads(result: xr.Dataset) -> bool:
    """Whether the weather turns growth to decline in any strategy, or matters more than the other processes in all."""
    if _WEATHER not in result or _LANDSCAPE not in result:
        return False
    seasons, weather, landscape = (
        result[name].max("zone") if "zone" in result[name].dims else result[name]
        for name in (_SEASONS, _WEATHER, _LANDSCAPE)
    )
    matters_less = (landscape < weather) & (abs(landscape - seasons) > abs(weather - seasons))
    return bool(((weather < 1) & (landscape >= 1)).any() or not matters_less.any())


def cautions(result: xr.Dataset) -> list[str]:
    """Why a simulation may not do what the rates say."""
    found = []
    if names := result.attrs.get("catastrophes"):
        found.append(f"No rate includes {names}, so a rate above 1 does not show that the population grows.")
    if _WEATHER in result and _LANDSCAPE in result:
        found.append(
            "The seasons alone leave out controls and dispersal, and the whole landscape leaves out the weather. With "
            "both, growth can be below either rate."
        )
    if _LANDSCAPE in result:
        found.append(
            "The best patches set the whole landscape's rate, and a control that waits for a threshold never acts on a "
            "rare population. So strategies with the same rate can differ greatly: simulate to compare them."
        )
    return found
