"""Holds real exchanges to an OpenAPI description, with validators that are not ours.

Standard input is {"description": ..., "exchanges": [...]}. Each fault is printed on a line.
"""

import json
import re
import sys
from urllib.parse import parse_qsl, urlsplit

from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

given = json.load(sys.stdin)
description = given["description"]
faults = [f"the description: {it}" for it in OpenAPIV31SpecValidator(description).iter_errors()]


def close(node):
    """Clients must accept keys that they do not know, but this server must send none."""
    if isinstance(node, dict):
        if "type" in node and "properties" in node:
            node.setdefault("additionalProperties", False)
        node = list(node.values())
    for child in node if isinstance(node, list) else []:
        close(child)


def resolve(node):
    if "$ref" not in node:
        return node
    *_, kind, name = node["$ref"].split("/")
    return description["components"][kind][name]


def check_value(schema, value):
    validator = Draft202012Validator(
        {**schema, "components": description["components"]},
        format_checker=Draft202012Validator.FORMAT_CHECKER,
    )
    return [f"{it.json_path}: {it.message}" for it in validator.iter_errors(value)]


def check_body(holder, media_type, text):
    content, media_type = resolve(holder).get("content", {}), media_type.split(";")[0]
    if not content and not text:
        return []
    if media_type not in content:
        return [f"a body of {media_type!r} is not described"]
    value = json.loads(text) if media_type == "application/json" else text
    return check_value(content[media_type]["schema"], value)


def check_request(operation, exchange):
    parameters = [resolve(it) for it in operation.get("parameters", [])]
    query = {it["name"]: it["schema"] for it in parameters if it["in"] == "query"}
    for name, text in parse_qsl(urlsplit(exchange["target"]).query):
        if name not in query:
            yield f"the parameter {name} is not described"
        else:
            is_text = query[name]["type"] == "string"
            yield from check_value(query[name], text if is_text else json.loads(text))
    yield from check_body(operation.get("requestBody", {}), *exchange["request"])


close(description)
operations = {
    (method.upper(), path): operation
    for path, item in description["paths"].items()
    for method, operation in item.items()
}
untried = set(operations)
for exchange in given["exchanges"]:
    method, target, status = exchange["method"], exchange["target"], exchange["status"]
    fits = [
        key
        for key in operations
        if key[0] == method and re.fullmatch(re.sub("{.*?}", "[^/]+", key[1]), target.split("?")[0])
    ]
    if not fits:
        faults.append(f"{method} {target} is not described")
        continue
    operation = operations[fits[0]]
    responses = operation["responses"]
    response = responses.get(str(status), responses.get("default") if status >= 400 else None)
    found = check_body(response, *exchange["response"]) if response else ["it is not described"]
    if status < 300:
        untried.discard(fits[0])
        found += check_request(operation, exchange)
    faults += [f"{method} {target} gave {status}: {it}" for it in found]

faults += [f"{method} {path} never succeeded" for method, path in sorted(untried)]
print(*faults, sep="\n", end="")
