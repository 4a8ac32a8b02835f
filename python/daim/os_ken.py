"""daim-os-ken: runs unmodified os-ken apps as modules of a composition."""

import argparse
import sys
from typing import Optional

from daim import netide


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="daim-os-ken",
        description="Runs os-ken apps in one process, as modules of the "
        "composition in a daim-agent that has --netide.")
    parser.add_argument(
        "--agent", default="tcp:127.0.0.1", metavar="TARGET",
        help="tcp:IP[:PORT] or unix:PATH (default: tcp:127.0.0.1:"
        f"{netide.DEFAULT_PORT})")
    parser.add_argument("--config-file", metavar="FILE",
                        help="os-ken's configuration file")
    parser.add_argument("--verbose", action="store_true",
                        help="log as osken-manager --verbose does")
    parser.add_argument(
        "apps", nargs="+", metavar="[ID=]APP",
        help="an app's file or Python module; its module id is ID, or else "
        "the name of its class")
    return parser.parse_args()


def main() -> None:
    args = parse_arguments()
    apps: dict[str, Optional[str]] = {}
    for app in args.apps:
        name, _, path = app.rpartition("=")
        if path in apps:
            sys.exit(f"daim-os-ken: {path} can be loaded only once")
        apps[path] = name or None

    try:
        # This makes sockets cooperative, and declares os-ken's options.
        from os_ken.cmd import manager
        from zmq import ZMQError

        from daim.backend import Backend
    except ImportError as error:
        sys.exit(f"daim-os-ken: {error}: install python3-os-ken and "
                 "python3-zmq")

    options = ["--verbose"] * args.verbose
    if args.config_file:
        options.append(f"--config-file={args.config_file}")
    try:
        manager.CONF(args=options, project="os_ken")
        manager.log.init_log()
        manager.hub.patch(thread=True)
        backend = Backend(netide.endpoint(args.agent), apps)
    except (ImportError, ValueError, manager.cfg.ConfigFilesNotFoundError,
            ZMQError) as error:
        sys.exit(f"daim-os-ken: {error}")
    try:
        backend.serve()
    except KeyboardInterrupt:
        backend.manager.close()


if __name__ == "__main__":
    main()
