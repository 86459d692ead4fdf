"""Registered models, their versions and their champions, in the workspace's MLflow."""

import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from storage.errors import BadInputError
from storage.files import remove
from storage.mlflow_plugin import relocated
from storage.model_files import Interface, log_model, logged_facts
from storage.tracking import Tracking

CHAMPION = "champion"
# The tag of a version that says who chose its design, and its values.
CHOSEN_BY, PERSON, SELECTION = "chosen_by", "person", "selection"
FOREIGN = "foreign"  # stands for the design of a version that flexcast did not log for its model
_PROMOTION = (
    "Give the `champion` alias to any version or registered candidate, and its design is refitted "
    "daily until `flexcast models release`."
)
MODELS = {
    "flexcast-demand": f"Homes' half-hourly baselines, from their readings. {_PROMOTION}",
    "flexcast-flexibility": f"Quantiles of GSP Groups' demand, given a day's events. {_PROMOTION}",
    "flexcast-devices": "Flex-offers of EVs and wet appliances, from their cycles. Refitted daily.",
    "flexcast-substations": "Key features of substations' load, from their customers.",
}


@dataclass(frozen=True)
class ModelVersion:
    """One dated fit of a design."""

    model: str
    number: int
    design: str
    day: date  # the delivery day that it was fitted for
    chosen_for: date  # the delivery day for which its design was last chosen
    held_out_mae_pct: float | None

    @property
    def label(self) -> str:
        return f"{self.design}/v{self.number}"


class Registry(Tracking):
    """The workspace's MLflow, with its registered models."""

    def register(
        self, model: str, fit: Path, interface: Interface, tags: Mapping[str, Any], text: str
    ) -> ModelVersion:
        """Log the files in `fit` as the model's next version, which `text` describes."""
        texts = {name: str(value) for name, value in tags.items() if value is not None}
        facts: dict[str, str] = {
            name: texts[name] for name in ("design", "day", "held_out_mae_pct") if name in texts
        }
        uri = log_model(model, fit, interface, facts)
        with self.workspace.lock("registry"):
            if (found := self._registered(model)) is None:
                self.client.create_registered_model(model, description=MODELS[model])
            elif not found.description:
                self.client.update_registered_model(model, MODELS[model])
            made = self.client.create_model_version(
                model, uri, tags=texts, description=text, model_id=uri.removeprefix("models:/")
            )
        return self._describe(made)

    def champion(self, model: str) -> ModelVersion | None:
        """Return the version that has the `champion` alias, if there is one."""
        found = self._champion(model)
        return self._describe(found) if found else None

    def promoted(self, model: str) -> ModelVersion | None:
        """Return the champion if a person promoted it, which is so unless it is the latest fit."""
        if (found := self._champion(model)) is None:
            return None
        champion, served = self._describe(found), self.served(model)
        is_latest = not served or _order(champion) >= _order(served[0])
        return None if _is_fit(found) and is_latest else champion

    def tags(self, version: ModelVersion) -> dict[str, str]:
        """Return a version's tags."""
        return dict(self.client.get_model_version(version.model, str(version.number)).tags)

    def in_force(self, model: str, day: date) -> ModelVersion | None:
        """Return the champion or, for a past day, the last version served by that day."""
        if (served := self.served(model)) and day < served[0].day:
            return next((version for version in served if version.day <= day), None)
        if promoted := self.promoted(model):
            # Old errors would otherwise count as drift, and reopen the choice at once.
            return replace(promoted, chosen_for=day)
        return self.champion(model)

    def served(self, model: str) -> list[ModelVersion]:
        """Return the versions that have been served, with the latest delivery day first."""
        found = self.client.search_model_versions(f"name = '{model}' and tags.served = 'true'")
        return sorted(map(self._describe, filter(_is_fit, found)), key=_order, reverse=True)

    def serve(self, version: ModelVersion, *, takes_alias: bool = True) -> bool:
        """Mark the version as served, and return whether it became champion, as the latest does."""
        name, number = version.model, str(version.number)
        with self.workspace.lock("registry"):
            takes_alias &= all(_order(each) <= _order(version) for each in self.served(name))
            # The alias goes first, or a crash between the two would look like a person's choice.
            if takes_alias:
                self.client.set_registered_model_alias(name, CHAMPION, number)
            self.client.set_model_version_tag(name, number, "served", "true")
        return takes_alias

    def roll_back(self, model: str) -> tuple[ModelVersion, ModelVersion]:
        """Make the previous design the champion, and return the old champion and the new."""
        with self.workspace.lock("registry"):
            if (champion := self.champion(model)) is None:
                raise BadInputError(f"{model} has no champion yet, so nothing to roll back.")
            earlier = (each for each in self.served(model) if each.number < champion.number)
            last = next((each for each in earlier if each.design != champion.design), None)
            if last is None:
                raise BadInputError(f"{model} has served no design before {champion.design}.")
            self.client.set_registered_model_alias(model, CHAMPION, str(last.number))
            return champion, last

    def release(self, model: str) -> ModelVersion:
        """Give the choice of design back to selection, and return the latest served version."""
        with self.workspace.lock("registry"):
            if not (served := self.served(model)):
                raise BadInputError(f"{model} has served nothing yet, so nothing to release.")
            self.client.set_model_version_tag(model, str(served[0].number), CHOSEN_BY, SELECTION)
            self.client.set_registered_model_alias(model, CHAMPION, str(served[0].number))
            return served[0]

    def prune(self, before: date) -> int:
        """Delete the fits for days before `before`, and return how many there were.

        One is kept if it has an alias, is the last served of its design, or has been copied.
        """
        deleted = 0
        with self.workspace.lock("registry"):
            versions = self.client.search_model_versions()
            # A version that a person made in MLflow shares its original's files.
            shared = {self._folder(v.name, v.version) for v in versions if not _is_fit(v)} - {None}
            for model in filter(None, map(self._registered, MODELS)):
                kept = {each.design: each.number for each in self.served(model.name)[::-1]}
                numbers = {*kept.values(), *map(int, model.aliases.values())}
                fits = (self._describe(v) for v in versions if v.name == model.name and _is_fit(v))
                for fit in (each for each in fits if each.day < before):
                    folder = self._folder(fit.model, fit.number)
                    if fit.number not in numbers and folder not in shared:
                        self.client.delete_model_version(fit.model, str(fit.number))
                        if folder:
                            remove(folder.parent)
                        deleted += 1
        return deleted

    def files(self, version: ModelVersion) -> Path:
        """Return the folder of a version's fit. Check it with `seals.verify` before use."""
        if version.design == FOREIGN:
            raise FileNotFoundError(f"flexcast did not log it as a model for {version.model}")
        model = self._folder(version.model, version.number)
        if fit := model and next(filter(Path.is_dir, model.glob("artifacts/*")), None):
            return fit
        raise FileNotFoundError(f"the files of {version.model} {version.label} are missing")

    def _registered(self, model: str) -> Any:
        return next(iter(self.client.search_registered_models(f"name = '{model}'")), None)

    def _champion(self, model: str) -> Any:
        if (found := self._registered(model)) and CHAMPION in found.aliases:
            return self.client.get_model_version(model, str(found.aliases[CHAMPION]))
        return None

    def _folder(self, model: str, number: int) -> Path | None:
        uri = self.client.get_model_version_download_uri(model, str(number))
        return relocated(uri, self.workspace.shared)

    def _describe(self, version: Any) -> ModelVersion:
        """Return a fit as its tags describe it, or a version made by a person as its files do."""
        facts = version.tags
        if not _is_fit(version):
            folder = self._folder(version.name, version.version)
            # The folder is <experiment>/models/<id>/artifacts. Two models both have a `lightgbm`.
            experiments = version.name, version.name.removeprefix("flexcast-")
            facts = logged_facts(folder) if folder and folder.parts[-4] in experiments else {}
        day, error = facts.get("day", str(date.min)), facts.get("held_out_mae_pct")
        return ModelVersion(
            model=version.name,
            number=int(version.version),
            design=facts.get("design", FOREIGN),
            day=date.fromisoformat(day),
            chosen_for=date.fromisoformat(facts.get("chosen_for", day)),
            held_out_mae_pct=float(error) if error else None,
        )


def registry_faults() -> tuple[type[Exception], ...]:
    """Return the exception types that are raised when MLflow cannot be reached."""
    import sqlalchemy as sa
    from mlflow.exceptions import MlflowException

    return MlflowException, sa.exc.SQLAlchemyError, sqlite3.Error


def _is_fit(version: Any) -> bool:
    """Return whether `register` made the version. A copy has its tags, but a version as source."""
    has_tags = version.tags.keys() >= {"design", "day", "chosen_for"}
    return bool(
        has_tags and version.source.startswith("models:/") and version.source.count("/") == 1
    )


def _order(version: ModelVersion) -> tuple[date, int]:
    return version.day, version.number
