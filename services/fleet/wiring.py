"""Builds the services for instances, their configs and their connections."""

from dataclasses import dataclass

from services.access.wiring import AccessServices
from services.adapters.infrastructure import Infrastructure
from services.fleet.config.checks import ConfigChecker
from services.fleet.config.revisions import Configs
from services.fleet.config.validator import ConfigValidator
from services.fleet.credentials import Credentials
from services.fleet.egress_policies import EgressPolicies
from services.fleet.instances import Instances
from services.fleet.isolation import IsolationRules
from services.fleet.links import Links
from services.fleet.logs import InstanceLogs
from services.fleet.model_providers import ModelProviders
from services.fleet.model_routes import ModelRoutes
from services.fleet.outbox import InstanceOutbox
from services.fleet.records import InstanceRecords
from services.fleet.releases import Releases
from services.fleet.rotation import KeyRotation
from services.fleet.sleep import Sleep
from services.fleet.specs import SpecBuilder
from services.fleet.ssh_management import SshManagement
from services.fleet.ssh_reports import SshReports
from services.fleet.volumes import InstanceVolumes


@dataclass(frozen=True)
class FleetServices:
    """What this package offers to the layers above it."""

    records: InstanceRecords
    specs: SpecBuilder
    configs: Configs
    links: Links
    rotation: KeyRotation
    outbox: InstanceOutbox
    instances: Instances
    sleep: Sleep
    releases: Releases
    volumes: InstanceVolumes
    isolation: IsolationRules
    egress: EgressPolicies
    credentials: Credentials
    model_providers: ModelProviders
    logs: InstanceLogs
    ssh: SshManagement
    ssh_reports: SshReports


def build_fleet(infra: Infrastructure, access: AccessServices) -> FleetServices:
    backend, vault, tasks = infra.backend, infra.vault, infra.tasks
    records = InstanceRecords(infra.events, infra.wakeups, access.guard)
    isolation = IsolationRules(infra.sandbox)
    routes = ModelRoutes(vault)
    specs = SpecBuilder(vault, routes, isolation)
    validator = ConfigValidator(infra.installer, infra.sandbox, tasks)
    checker = ConfigChecker(specs, routes, validator, vault)
    configs = Configs(records, specs, routes, checker, vault, isolation)
    sleep = Sleep(records, infra.wakeups, infra.limits.agent_wait_seconds)
    releases = Releases(backend, infra.installer)
    links = Links(backend, specs, sleep, infra.leases.replica_id, tasks)
    rotation = KeyRotation(records, specs, backend, vault)
    credentials = Credentials(records, access.guard, vault, isolation)
    return FleetServices(
        records=records,
        specs=specs,
        configs=configs,
        links=links,
        rotation=rotation,
        outbox=InstanceOutbox(infra.wakeups),
        instances=Instances(records, configs, routes, vault, backend, isolation, releases, sleep),
        sleep=sleep,
        releases=releases,
        volumes=InstanceVolumes(infra.local_volumes, infra.limits.max_snapshot_bytes),
        isolation=isolation,
        egress=EgressPolicies(records, isolation),
        credentials=credentials,
        model_providers=ModelProviders(records, routes, credentials, infra.http, vault),
        logs=InstanceLogs(backend, specs, access.guard, tasks),
        ssh=SshManagement(records, specs, backend, rotation, vault, tasks),
        ssh_reports=SshReports(links),
    )
