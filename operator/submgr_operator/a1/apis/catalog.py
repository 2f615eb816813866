"""The list of the REST APIs that the service offers."""

from submgr_operator.a1.apis.agent import Agent
from submgr_operator.a1.apis.guide import GuideApi
from submgr_operator.a1.apis.r1 import R1Api
from submgr_operator.a1.apis.routing import RestApi
from submgr_operator.a1.apis.v2 import V2Api
from submgr_operator.a1.reconcilers.configurator import Configurator


def rest_apis(agent: Agent, configurator: Configurator) -> tuple[RestApi, ...]:
    """The guide's API has no prefix, so it comes last and takes every path that the others leave."""
    return R1Api(agent, configurator).api(), V2Api(agent, configurator).api(), GuideApi(agent).api()
