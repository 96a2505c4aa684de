"""The core. Only `gateway.plugin` is public; everything else may change in any release."""

import txaio

txaio.use_twisted()
