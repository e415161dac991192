"""`ma-env watch`: a GIF of a policy's episode."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ma_env_cli import arguments, output

if TYPE_CHECKING:
    from ma_env import System


@arguments.system_options
def watch(
    policy: Annotated[
        str, typer.Option(help="A shipped policy, or a folder that `ma-env train` wrote.", metavar="NAME")
    ] = "ppo",
    channels: arguments.Channels = "paper",
    link: Annotated[int, typer.Option(min=0, help="Which of its links, counted from 0.", metavar="I")] = 0,
    seed: arguments.Seed = 0,
    out: Annotated[Path, typer.Option(help="The GIF to write.", metavar="FILE")] = Path("episode.gif"),
    overwrite: arguments.Overwrite = False,
    *,
    system: "System",
) -> None:
    """Write a GIF of a policy moving the antennas on one link."""
    import agents
    import ma_env
    from ma_env.atomic import write_atomically
    from ma_env.rendering.viewer import episode_gif

    if out.suffix.lower() != ".gif" or out.is_dir():
        raise ValueError(f"--out needs a file whose name ends in .gif, not {out}")
    if out.exists() and not overwrite:
        raise FileExistsError(f"{out} exists already: choose another --out, or add --overwrite")
    links = ma_env.load_channels(channels, link + 1, seed)
    if link >= len(links):
        raise ValueError(
            f"--link is {link}, but the links of {channels} go from 0 to {len(links) - 1}, by place and not by name"
        )
    agent = agents.load(policy)
    output.check_out(out.parent, [], overwrite)

    tx, rx, ee = agent.episode(system, links[link], seed)
    with output.progress("Drawing") as update:
        gif = episode_gif(system, links[link], tx, rx, ee, update)
    write_atomically(out, gif)
    print(f"Wrote {out}: EE goes from {ee[0]:#.4g} to {ee[-1]:#.4g} bit/s/Hz/W in {len(ee) - 1} steps.")
