"""The processes and devices that a run uses."""

from dataclasses import dataclass

from pse_torch.options.checks import choice, count


@dataclass
class TrainerOptions:
    """The ``trainer.*`` options."""

    name: str = "default"
    accelerator: str = "cpu"
    devices: int = 1
    num_nodes: int = 1
    threads: int | None = None

    def __post_init__(self) -> None:
        choice("trainer.accelerator", self.accelerator, ["cpu", "cuda"])
        self.devices = count("trainer.devices", self.devices)
        self.num_nodes = count("trainer.num_nodes", self.num_nodes)
        if self.threads is not None:
            self.threads = count("trainer.threads", self.threads)

    @property
    def processes(self) -> int:
        """How many processes share the users."""
        return self.devices * self.num_nodes


TRAINERS = {
    "default": TrainerOptions(),
    "ddp": TrainerOptions("ddp", devices=2, threads=1),
    "gpu": TrainerOptions("gpu", accelerator="cuda", threads=1),
}
