# SPDX-License-Identifier: Apache-2.0

"""A NetIDE backend inside os-ken.

Each app is a module.  It has a Datapath object of its own for each switch, so
that what it sends goes out in its name.  A fence follows each event through
the app's own queue, and so is exact even if the app yields."""

import collections
import logging
from typing import Any, Optional

from os_ken.base import app_manager
from os_ken.controller import controller, event, handler, ofp_event
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.lib import hub
from os_ken.ofproto import ofproto_parser, ofproto_protocol

from daim.netide import Message, Type, decode
from daim.zmtp import Dealer

LOG = logging.getLogger("daim-os-ken")

# Wire versions that os-ken has, in the agent's order of preference.
VERSIONS = (4, 1, 6, 5, 3)
FEATURES_REPLY, PACKET_IN = 6, 10
HEARTBEAT_SECONDS = 0.5

# An app that is this far behind misses the packet-ins that need no fence.
MAX_BACKLOG = 4096


class EventFence(event.EventBase):
    """The app has handled all that was ahead of this in its queue."""


class NoSocket:
    def __getattr__(self, name: str) -> Any:
        return lambda *args: None


class Datapath(controller.Datapath):
    """One switch, as one module sees it."""

    def __init__(self, module: "Module", dpid: int) -> None:
        self.module, self.dpid = module, dpid
        super().__init__(NoSocket(), (module.name, dpid))
        self.set_version(module.version)
        self.set_state(handler.CONFIG_DISPATCHER)

    def send(self, buf: bytes, close_socket: bool = False) -> bool:
        if self.is_active:
            self.module.send(Type.OPENFLOW, self.module.current_xid(),
                             self.dpid, bytes(buf))
        return bool(self.is_active)

    def close(self) -> None:
        self.is_active = False
        self.set_state(handler.DEAD_DISPATCHER)

    def receive(self, data: bytes) -> None:
        message = ofproto_parser.msg(self, *ofproto_parser.header(data),
                                     bytearray(data))
        if message:
            ev = ofp_event.ofp_msg_to_ev(message)
            self.ofp_brick.send_event_to_observers(ev, self.state)
            for handle in list(self.ofp_brick.get_handlers(ev, self.state)):
                handle(ev)


class Dispatcher(OFPHandler):
    """os-ken's handshake, with no listener, and with each event going only to
    the module whose switch it came from."""

    def start(self) -> None:
        app_manager.OSKenApp.start(self)

    def send_event_to_observers(self, ev: Any, state: Any = None) -> None:
        datapath = getattr(ev, "msg", ev).datapath
        datapath.module.deliver(ev, state, self.get_observers(ev, state))


class Module:
    """An app, and the 'helpers' such as DPSet that share its switches."""

    def __init__(self, name: str, app: Any, helpers: list[Any],
                 backend: "Backend") -> None:
        self.name, self.app, self.helpers = name, app, helpers
        self.backend = backend
        self.id = 0
        self.greeted = False
        self.datapaths: dict[int, Datapath] = {}
        self.unfenced: collections.deque[Message] = collections.deque()
        self.backlog: collections.deque[tuple[Any, Any]] = collections.deque()
        self.feeding = False
        app.register_handler(EventFence, self.fence)

        versions = [version for version in VERSIONS
                    if all(version in (each.OFP_VERSIONS or VERSIONS)
                           for each in [app, *helpers])]
        if not versions:
            raise ValueError(f"{name} has no OpenFlow version in common with "
                             "os-ken and the services that it needs")
        self.version = versions[0]

    def send(self, kind: int, xid: int = 0, dpid: int = 0,
             payload: bytes = b"") -> None:
        message = Message(kind, xid, self.id, dpid, payload)
        self.backend.connection.send(message.encode())

    def current_xid(self) -> int:
        return self.unfenced[0].xid if self.unfenced else 0

    def fence(self, ev: EventFence) -> None:
        finished = self.unfenced.popleft()
        self.send(Type.FENCE, finished.xid, finished.dpid)

        # The agent can work on this while the next app has its turn.
        if not self.unfenced:
            self.backend.connection.flush()

    def deliver(self, ev: Any, state: Any, observers: list[str]) -> None:
        for helper in self.helpers:
            if helper.name in observers:
                helper._send_event(ev, state)
        if self.app.name in observers:
            self.enqueue(ev, state)

    def enqueue(self, ev: Any, state: Any) -> None:
        """Never waits, so that one slow app does not hold up the others."""
        if not self.feeding and not self.app.events.full():
            self.app._send_event(ev, state)
            return
        self.backlog.append((ev, state))
        if not self.feeding:
            self.feeding = True
            hub.spawn(self.feed)

    def feed(self) -> None:
        while self.backlog:
            self.app._send_event(*self.backlog.popleft())
        self.feeding = False

    def drop_switch(self, dpid: int) -> None:
        if dpid in self.datapaths:
            self.datapaths.pop(dpid).close()

    def reset(self, module_id: int) -> None:
        self.id, self.greeted = module_id, False
        for dpid in list(self.datapaths):
            self.drop_switch(dpid)

    def keep_in_touch(self) -> None:
        if not self.id:
            self.send(Type.ANNOUNCEMENT, payload=self.name.encode())
        elif not self.greeted:
            self.send(Type.HELLO, payload=bytes([Type.OPENFLOW, self.version]))
        else:
            self.send(Type.HEARTBEAT)

    def take_openflow(self, message: Message) -> None:
        kind = message.payload[1]
        if kind == FEATURES_REPLY and message.dpid not in self.datapaths:
            self.datapaths[message.dpid] = Datapath(self, message.dpid)
        if message.xid:
            self.unfenced.append(message)
        elif kind == PACKET_IN and len(self.backlog) >= MAX_BACKLOG:
            return
        try:
            if message.dpid in self.datapaths:
                self.datapaths[message.dpid].receive(message.payload)
        finally:
            if message.xid:
                self.enqueue(EventFence(), None)

    def take(self, message: Message) -> None:
        if message.type == Type.OPENFLOW and self.greeted:
            self.take_openflow(message)
        elif message.type == Type.TOPOLOGY and message.payload == b"down":
            self.drop_switch(message.dpid)
        elif message.type == Type.HELLO:
            self.greeted = True
            LOG.info("module %s is connected", self.name)
        elif message.type == Type.ERROR:
            LOG.warning("module %s: %s", self.name,
                        message.payload.decode(errors="replace"))
            if message.payload.startswith(b"unknown module"):
                self.reset(0)


class Backend:
    """Loads 'apps', which maps each one's file or Python module to its module
    id, or to None for the name of its class."""

    def __init__(self, endpoint: str, apps: dict[str, Optional[str]]) -> None:
        self.connection = Dealer(endpoint, self.keep_in_touch, self.receive)

        # os-ken wants one version that suits every app.  Modules need none.
        ofproto_protocol.set_app_supported_versions = lambda versions: None
        self.manager = app_manager.AppManager.get_instance()
        self.manager.load_apps([*apps, OFPHandler.__module__])
        classes = self.manager.applications_cls
        classes[OFPHandler.__module__] = Dispatcher
        for path in apps:
            if path not in classes:
                raise ValueError(f"{path} defines no os-ken app")
        self.manager.instantiate_apps(**self.manager.create_contexts())

        running = {type(app): app
                   for app in self.manager.applications.values()}
        own = {path: running.pop(classes[path]) for path in apps}
        del running[Dispatcher]
        self.modules = [
            Module(apps[path] or app.name, app,
                   self.claim_helpers(type(app), running), self)
            for path, app in own.items()]

    def claim_helpers(self, cls: Any, unclaimed: dict[Any, Any]) -> list[Any]:
        """A service that several apps need sees the first one's switches."""
        needed = [context for _, context in cls.context_iteritems()] + [
            self.manager.applications_cls.get(service)
            for service in handler.get_dependent_services(cls)]
        helpers = []
        for helper in needed:
            if helper in unclaimed:
                helpers.append(unclaimed.pop(helper))
                helpers += self.claim_helpers(helper, unclaimed)
        return helpers

    def keep_in_touch(self) -> None:
        for module in self.modules:
            module.keep_in_touch()

    def beat(self) -> None:
        while True:
            self.keep_in_touch()
            hub.sleep(HEARTBEAT_SECONDS)

    def take(self, message: Message) -> None:
        for module in self.modules:
            if message.type != Type.ACKNOWLEDGEMENT:
                if message.module_id == module.id:
                    module.take(message)
            elif (message.payload == module.name.encode()
                  and message.module_id != module.id):
                module.reset(message.module_id)
                module.keep_in_touch()

    def receive(self, data: bytes) -> None:
        try:
            if data:
                self.take(decode(data))
        except Exception:
            LOG.exception("cannot handle a message from the agent")

    def serve(self) -> None:
        hub.spawn(self.beat)
        self.connection.serve()
