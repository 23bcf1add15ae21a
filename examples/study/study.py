"""Does learning pay when the goal is fair energy efficiency? `python examples/study/study.py` runs the whole study."""

from pathlib import Path

import gymnasium
import numpy as np

from ofdma_gym.experiments import sweep

CIRCUIT_POWER = 4.0


def efficiency(info: dict) -> np.ndarray:
    """The reward, for a batch of frames: concave in each user's rate, over the power spent."""
    return np.sqrt(info["rates"]).sum(axis=1) / (info["power"] + CIRCUIT_POWER)


def bits_per_energy(infos: dict) -> float:
    """A metric, for one episode."""
    return infos["rates"].sum() / (infos["power"] + CIRCUIT_POWER).sum()


class Strongest(gymnasium.ObservationWrapper):
    """One more feature: 1 where a user has the strongest channel of a subcarrier."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        feature = gymnasium.spaces.Box(0, 1, env.observation_space["channel"].shape, np.float32)
        self.observation_space = gymnasium.spaces.Dict({**env.observation_space.spaces, "strongest": feature})

    def observation(self, observation: dict) -> dict:
        channel = observation["channel"]
        return {**observation, "strongest": (channel == channel.max(axis=0)).astype(np.float32)}


def main(out: Path = Path("runs/study"), **more: int) -> None:
    result = sweep(Path(__file__).with_name("study.toml"), out, trust_code=True, **more)
    print(result, *result.failures, sep="\n")
    print("ppo minus apd at 10 dB:", result.difference("ppo", "apd", "return", snr_db=10))
    result.save_figures(out, overwrite=True)
    (out / "table.tex").write_text(result.latex())


if __name__ == "__main__":
    main()
