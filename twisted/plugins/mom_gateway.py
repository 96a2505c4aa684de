"""Makes `twistd mom-gateway` a command."""

from twisted.application.service import ServiceMaker

service_maker = ServiceMaker("mom-gateway", "gateway.tap", "A factory-edge protocol gateway.", "mom-gateway")
