# SPDX-License-Identifier: Apache-2.0

"""Commits a bundle that sends all to port 2, and a bad one for port 3.  Then
opens 65 more.  It speaks the OpenFlow wire version $BUNDLER_VERSION."""

import os
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import handler, ofp_event

ANY_STATE = [handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER]


def control(switch: Any, bundle: int, kind: int) -> None:
    switch.send_msg(switch.ofproto_parser.OFPBundleCtrlMsg(
        switch, bundle, kind, switch.ofproto.OFPBF_ATOMIC, []))


def commit(switch: Any, bundle: int, *actions: Any) -> None:
    """Each action gets a rule that outranks the last."""
    ofp, parser = switch.ofproto, switch.ofproto_parser
    control(switch, bundle, ofp.OFPBCT_OPEN_REQUEST)
    for priority, action in enumerate(actions, 10 * bundle):
        rule = parser.OFPFlowMod(switch, priority=priority, instructions=[
            parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [action])])
        switch.send_msg(parser.OFPBundleAddMsg(switch, bundle,
                                               ofp.OFPBF_ATOMIC, rule, []))
    control(switch, bundle, ofp.OFPBCT_COMMIT_REQUEST)


class Bundler(OSKenApp):
    OFP_VERSIONS = [int(os.environ["BUNDLER_VERSION"])]

    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures,
                        handler.CONFIG_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        switch = event.msg.datapath
        parser = switch.ofproto_parser
        commit(switch, 1, parser.OFPActionOutput(2))
        commit(switch, 2, parser.OFPActionOutput(3), parser.OFPActionGroup(9))
        for bundle in range(65):
            control(switch, bundle, switch.ofproto.OFPBCT_OPEN_REQUEST)
        switch.send_msg(parser.OFPBarrierRequest(switch))

    @handler.set_ev_cls(ofp_event.EventOFPErrorMsg, ANY_STATE)
    def on_error(self, event: Any) -> None:
        error = event.msg
        name = error.datapath.ofproto.ofp_error_code_to_str(error.type,
                                                            error.code)
        self.logger.info("refused: %s", name)

    @handler.set_ev_cls(ofp_event.EventOFPBarrierReply, ANY_STATE)
    def on_barrier(self, event: Any) -> None:
        self.logger.info("done")
