"""`ma-env watch`: a GIF of a policy's episode, or of a controller's trip."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from ma_env_cli import arguments, output

if TYPE_CHECKING:
    from ma_env import System

Link = TypeVar("Link")


@arguments.system_options
@arguments.motor_options
def watch(
    policy: Annotated[
        str | None,
        typer.Option(
            help="A shipped policy, or a folder that `ma-env train` wrote. With --routes, also any controller that "
            "`ma-env compare` takes. Default: ppo; on routes, thrifty.",
            metavar="NAME",
        ),
    ] = None,
    channels: Annotated[
        str | None,
        typer.Option(help="The test set, a scenario such as cdl-c, or a file. Default: paper.", metavar="SOURCE"),
    ] = None,
    link: Annotated[int, typer.Option(min=0, help="Which of its links or routes, counted from 0.", metavar="I")] = 0,
    seed: arguments.Seed = 0,
    out: Annotated[Path, typer.Option(help="The GIF to write.", metavar="FILE")] = Path("episode.gif"),
    overwrite: arguments.Overwrite = False,
    routes: arguments.Routes = None,
    max_move: arguments.MaxMove = 0.25,
    movable: arguments.Movable = "both",
    *,
    motors: dict[str, float],
    system: "System",
) -> None:
    """Write a GIF of a policy moving the antennas on one link, or of a controller following one route."""
    import baselines
    import ma_env
    from ma_env.atomic import write_atomically
    from ma_env.rendering.viewer import route_gif

    if out.suffix.lower() != ".gif" or out.is_dir():
        raise ValueError(f"--out needs a file whose name ends in .gif, not {out}")
    if out.exists() and not overwrite:
        raise FileExistsError(f"{out} exists already: choose another --out, or add --overwrite")

    if routes is None:
        if motors or (max_move, movable) != (0.25, "both"):
            raise ValueError("the motors' options, --max-move and --movable need --routes")
        policy, channels = "ppo" if policy is None else policy, "paper" if channels is None else channels
        gif, outcome = _episode(system, policy, channels, link, seed, out)
    else:
        if channels is not None:
            raise ValueError("give either --channels or --routes, not both")
        route = _pick(ma_env.load_routes(routes, link + 1, seed), link, routes)
        made = arguments.make_motors(motors, [route])
        controller = arguments.find_controller("thrifty" if policy is None else policy)
        output.check_out(out.parent, [], overwrite)
        trip, planar = (baselines.track(c, system, route, made, seed, max_move, movable) for c in (controller, "upa"))
        with output.progress("Drawing") as update:
            gif = route_gif(system, route, made, trip.tx, trip.rx, update)
        outcome = (
            f"EE is {trip.ee:#.4g} bit/s/Hz/W over {route.steps} slot{'s' * (route.steps > 1)}, "
            f"against the planar arrays' {planar.ee:#.4g}.\n"
            f"Motors: {made.watts:g} W an axis, {made.speed_m_s:g} m/s, at {made.frequency_ghz:g} GHz."
            + " This controller was given the whole route in advance."
            * controller.sees_future
        )
    write_atomically(out, gif)
    print(f"Wrote {out}: {outcome}")


def _episode(system: "System", policy: str, channels: str, link: int, seed: int, out: Path) -> tuple[bytes, str]:
    """The GIF of a static policy, and a line on how it did."""
    import agents
    import ma_env
    from baselines.tracking.controllers import CONTROLLERS
    from ma_env.rendering import OBJECTIVE_WORDS
    from ma_env.rendering.viewer import episode_gif

    channel = _pick(ma_env.load_channels(channels, link + 1, seed), link, channels)
    agent = None if policy in CONTROLLERS and not Path(policy).is_dir() else agents.load(policy)
    if agent is None or agent.task == "tracking":
        raise ValueError(f"{policy} follows a moving user: add --routes, such as --routes walks")
    output.check_out(out.parent, [], overwrite=True)

    tx, rx, ee = agent.episode(system, channel, seed)
    with output.progress("Drawing") as update:
        gif = episode_gif(system, channel, tx, rx, ee, update)
    words = OBJECTIVE_WORDS[system.objective]
    values = ee if system.objective == "ee" else ma_env.evaluate_batch(system, channel, tx, rx).objective
    return gif, f"{words.name} goes from {values[0]:#.4g} to {values[-1]:#.4g} {words.unit} in {len(ee) - 1} steps."


def _pick(links: list[Link], link: int, source: str) -> Link:
    if link >= len(links):
        raise ValueError(
            f"--link is {link}, but the links of {source} go from 0 to {len(links) - 1}, by place and not by name"
        )
    return links[link]
