"""What can be known of the image, compose file, manifests and workflow without a container."""

import re
import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import pytest
import yaml
from aiohttp.test_utils import TestClient, TestServer

from fxladder.cli.commands import parser
from fxladder.operations.dashboard.server import application
from ops.kafka import launcher
from tests.deployment.files import (
    COMPOSE,
    DOCKERFILE,
    ROOT,
    WITH_PROVIDERS,
    compose_services,
    instructions,
)

KUBERNETES = ROOT / "ops/kubernetes"
MANIFESTS = sorted(set(KUBERNETES.glob("*.yaml")) - {KUBERNETES / "kustomization.yaml"})
OBJECTS = [each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text())]
PODS = [each["spec"]["template"] for each in OBJECTS if "template" in each.get("spec", {})]
POD_NAME = "statefulset.kubernetes.io/pod-name"
WORKFLOWS = sorted(ROOT.glob(".github/workflows/*"))
CHECKS = {
    "image": ["hadolint", DOCKERFILE],
    "compose": [
        "check-jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        COMPOSE,
        WITH_PROVIDERS,
    ],
    "workflows": ["check-jsonschema", "--builtin-schema", "vendor.github-workflows", *WORKFLOWS],
    "manifests": ["kubernetes-validate", "--strict", *MANIFESTS],
}


@pytest.mark.parametrize("name", CHECKS)
def test_its_validator_finds_nothing(name):
    tool, *arguments = CHECKS[name]
    command = [Path(sys.executable).with_name(tool), *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "WARN" not in result.stdout  # All that kubernetes-validate says of an unknown kind.


def test_the_build_context_has_all_that_the_image_copies():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    allowed = [line[1:] for line in lines if line.startswith("!")]
    copies = [text for keyword, text in instructions() if keyword == "COPY" and text[0] != "-"]
    for source in (source for text in copies for source in text.split()[:-1]):
        assert (ROOT / source).exists()
        assert any(fnmatch(source, pattern) for pattern in allowed), source


def test_compose_publishes_only_on_loopback_and_runs_the_kafka_that_the_tests_run():
    services = compose_services(WITH_PROVIDERS)
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert services["kafka"]["image"] == f"apache/kafka:{launcher.KAFKA_VERSION}"


def test_the_kafka_that_we_run_is_not_one_that_drops_markers():
    assert not launcher.KAFKA_VERSION.startswith(("4.3.", "4.4.0"))


def test_compose_needs_no_password_unless_it_is_asked_for_the_gateway():
    services = compose_services()
    gateway = services.pop("gateway")
    clients = tomllib.loads((ROOT / "ops/clients.toml").read_text())["clients"]
    for name in (client["password_env"] for client in clients.values()):
        assert gateway["environment"][name] == f"${{{name}:-}}"
    assert gateway["profiles"] == ["fix"]
    assert not any("profiles" in each or "$" in str(each) for each in services.values())


def test_kustomize_applies_every_manifest_but_those_for_fix_only_when_asked():
    text = (KUBERNETES / "kustomization.yaml").read_text()
    names = {path.name for path in MANIFESTS}
    assert set(yaml.safe_load(text)["resources"]) == names - {"gateway.yaml", "providers.yaml"}
    assert set(yaml.safe_load(text.replace("# - ", "- "))["resources"]) == names


def test_each_gateway_has_an_address_of_its_own_for_clients():
    [gateways] = (each for each in OBJECTS if each["kind"] == "StatefulSet")
    [container] = gateways["spec"]["template"]["spec"]["containers"]
    fix_port = parser("gateway").parse_args(container["args"]).port
    assert {"name": "fix", "containerPort": fix_port} in container["ports"]
    selectors = [
        each["spec"]["selector"]
        for each in OBJECTS
        if each["kind"] == "Service" and "fix" in (p["targetPort"] for p in each["spec"]["ports"])
    ]
    name, replicas = gateways["metadata"]["name"], gateways["spec"]["replicas"]
    assert selectors == [{POD_NAME: f"{name}-{n}"} for n in range(replicas)]


@pytest.mark.parametrize("name", ["gateway", "providers"])
def test_the_manual_creates_every_secret_and_config_map_that_a_fix_service_needs(name):
    text = (KUBERNETES / f"{name}.yaml").read_text()
    needed = set(re.findall(r"(?:Ref|configMap|secret): \{\w+: ([\w-]+)", text))
    manual = (ROOT / "docs/operator/deployment.md").read_text()
    created = set(re.findall(r"kubectl create (?:configmap|secret \w+) ([\w-]+)", manual))
    assert needed - created == {"fxladder-kafka"}  # That is among the manifests.


@pytest.mark.parametrize("pod", PODS, ids=lambda pod: pod["spec"]["containers"][0]["name"])
def test_a_pod_runs_a_real_command_unprivileged_and_is_probed_where_it_listens(pod):
    [container] = pod["spec"]["containers"]
    args = parser(container["args"][0]).parse_args(container["args"])
    assert str(args.desk.parent) == container["volumeMounts"][0]["mountPath"]
    ports = {port["name"]: port["containerPort"] for port in container.get("ports", [])}
    for probe in (value for key, value in container.items() if key.endswith("Probe")):
        prefix = "metrics_" if "metrics_port" in args else ""
        http_host, http_port = (getattr(args, prefix + key) for key in ("host", "port"))
        assert (http_host, http_port) == ("0.0.0.0", ports[probe["httpGet"]["port"]])
    assert pod["spec"]["securityContext"]["runAsNonRoot"]
    assert container["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


@pytest.mark.parametrize(
    "name", ["engine", "gateway", "providers", "solver", "dashboard", "archive"]
)
def test_a_pod_admits_anyone_only_to_fix_and_only_prometheus_to_its_metrics(name):
    policies = {o["metadata"]["name"]: o["spec"] for o in OBJECTS if o["kind"] == "NetworkPolicy"}
    assert f"fxladder-{name}" in policies
    policy = policies[f"fxladder-{name}"]
    assert policy["policyTypes"] == ["Ingress"]
    rules = policy.get("ingress", [])
    assert all(rule["ports"] for rule in rules)  # Without any, a rule opens them all.
    admitted = {port["port"]: rule.get("from") for rule in rules for port in rule["ports"]}
    prometheus = {
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "monitoring"}},
        "podSelector": {"matchLabels": {"app.kubernetes.io/name": "prometheus"}},
    }
    expected = {
        "engine": {"metrics": [prometheus]},
        "providers": {"metrics": [prometheus]},
        "archive": {"metrics": [prometheus]},
        "gateway": {"metrics": [prometheus], "fix": None},
    }
    assert admitted == expected.get(name, {})


async def test_the_dashboard_answers_to_the_names_of_its_service_and_to_no_other():
    containers = (pod["spec"]["containers"][0] for pod in PODS)
    [container] = (each for each in containers if each["name"] == "dashboard")
    [service] = (o for o in OBJECTS if o["kind"] == "Service" and "dash" in o["metadata"]["name"])
    words = container["args"]
    for variable in container.get("env", []):
        assert variable["valueFrom"] == {"fieldRef": {"fieldPath": "metadata.namespace"}}
        words = [word.replace(f"$({variable['name']})", "fx") for word in words]
    app = application(dict, dict, set(parser(words[0]).parse_args(words).allow_host))
    statuses = {"": 200, ".fx": 200, ".fx.svc": 200, ".fx.svc.cluster.local": 200, ".evil": 403}
    async with TestClient(TestServer(app)) as client:
        for suffix, status in statuses.items():
            host = f"{service['metadata']['name']}{suffix}:8080"
            assert (await client.get("/", headers={"Host": host})).status == status, host


def test_the_images_last_step_lets_its_user_read_all_whatever_the_umask(tmp_path):
    """check_image.py builds it whole under such a umask, which takes too long for every run."""
    (folder := tmp_path / "lib").mkdir(mode=0o700)
    (module := folder / "module.py").touch(mode=0o600)
    *_, last_run = (text for keyword, text in instructions() if keyword == "RUN")
    tool, *arguments = last_run.rpartition("&&")[2].replace("/opt/fxladder", str(tmp_path)).split()
    assert tool == "chmod"
    subprocess.run([tool, *arguments], check=True)
    assert [path.stat().st_mode & 0o777 for path in (folder, module)] == [0o755, 0o644]


def test_every_selector_picks_the_pods_of_its_own_name():
    labels = [pod["metadata"]["labels"] for pod in PODS if "metadata" in pod]
    without_selector = "ConfigMap", "Job", "PersistentVolumeClaim"
    for each in (each for each in OBJECTS if each["kind"] not in without_selector):
        selector = each["spec"].get("selector") or each["spec"]["podSelector"]
        if selector == {POD_NAME: each["metadata"]["name"]}:
            continue
        assert selector.get("matchLabels", selector) == {"app": each["metadata"]["name"]}
        assert {"app": each["metadata"]["name"]} in labels
