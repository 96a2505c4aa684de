"""Edits of the settings, as people make them. None of them excuses an event that is owed."""

from tests.simulation import audit

_TYPED = "quality"  # the destination that has `types`


class Edits:
    """Every edit is a coroutine that also puts right what it got wrong. One destination has one at a time."""

    def __init__(self, world):
        self.world, self.box, self.chance = world, world.box, world.chance
        self._in_hand = set()

    def kinds(self):
        return [self.retune, self.typo, self.empty_file, self.rename, self.rename_late, self.mistype, self.leave_out]

    async def retune(self):
        table = self.chance.choice(list(self.box.destinations.values()))
        table |= {"batch_size": self.chance.choice((1, 3, 20, 1000)), "timeout_s": self.chance.choice((2, 5))}
        await self._reload()

    async def typo(self):
        await self._save_badly("no_such_key = 1")

    async def empty_file(self):
        await self._save_badly("")

    async def rename(self):
        if account := self._take(*self.box.destinations, renaming=True):
            account.names.append(account.name + "-new")
            self.box.destinations[account.names[0]] |= {"name": account.name, "renamed_from": account.names[0]}
            await self._settle(account)

    async def rename_late(self):
        """`renamed_from` is added only once the alarm has advised it."""
        if account := self._take(_TYPED, "mes", "mqtt", "nats", renaming=True):
            table = self.box.destinations[account.name]
            account.names.append(account.name + "-new")
            account.allow_any_order()
            table["name"] = account.name
            await self._reload()
            await self.world.pause(5)
            table["renamed_from"] = account.names[0]
            await self._settle(account)

    async def mistype(self):
        """What is written meanwhile is owed too, for as long as the journal has it."""
        if account := self._take(_TYPED):
            table = self.box.destinations[_TYPED]
            right, table["types"] = table["types"], self.chance.choice((["cel.*"], ["cell.*", "inspektion.*"]))
            account.mistyped = True
            await self._reload()
            await self.world.pause(5)
            table["types"] = right
            await self._settle(account)

    async def leave_out(self):
        if account := self._take(_TYPED, "mqtt", "nats"):
            table = self.box.destinations.pop(account.names[0])
            await self._reload()
            await self.world.pause(5)
            self.box.destinations[account.names[0]] = table
            await self._settle(account)

    def _take(self, *keys, renaming=False):
        account = self.world.ledger.accounts[self.chance.choice(keys)]
        is_known = audit.is_on_disk(self.box, account.name)
        if account in self._in_hand or not is_known or (renaming and len(account.names) > 1):
            return None
        self._in_hand.add(account)
        return account

    async def _settle(self, account):
        """Reload until the gateway has the settings as they are now, and would have them after a kill."""
        await self._reload()
        while not audit.has_settings(self.box, account):
            await self.world.pause(1)
            await self._reload()
        account.mistyped = account.any_order = False
        self._in_hand.remove(account)

    async def _save_badly(self, text):
        self.box.bad_file = text
        await self._reload()
        self.box.bad_file = None

    async def _reload(self):
        """A gateway that is down reads the file when it starts."""
        if self.box.service and self.box.service.running:
            self.box.reloader.reload()
        await self.world.host.sleep(0.1)
