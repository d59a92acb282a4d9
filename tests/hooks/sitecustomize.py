"""Loaded by every process of a command that a test starts with `hooked`, to stage what is hard to arrange.

`scripted`: after its search, a spec named `slow` hangs, and one named `hungry` fills the memory. One named
`late` hangs past a short backstop. A search that hangs says so in the log, and in a file named `hanging`.
`windows`: sdeverify's own code finds none of what only Unix has.
"""

import os
import subprocess
import sys
import time

UNIX_ONLY = {
    "os": "fork forkpty killpg setsid setpgid getpgrp getpgid register_at_fork sched_getaffinity sysconf "
    "getuid geteuid nice wait wait4 mkfifo WNOHANG",
    "signal": "SIGKILL SIGHUP SIGPIPE SIGALRM SIGCHLD SIGSTOP SIGUSR1 alarm setitimer pthread_sigmask",
    "select": "poll epoll",
}


def script_the_search():
    import logging
    from functools import partialmethod

    from sdeverify.batch import task
    from sdeverify.search import schedule

    search = schedule.verdicts

    def verdicts(problem, cores):
        yield from search(problem, cores)
        if problem.name == "late":
            yield task.Backstop(0.1)
        held = b"x" * 400_000_000 if problem.name == "hungry" else b""
        if problem.name in ("slow", "late") or held:
            logging.getLogger("sdeverify").info("hanging")
            time.sleep(0.2)
            open("hanging", "w").close()
            time.sleep(600)

    schedule.verdicts = verdicts
    task.Backstop.__init__ = partialmethod(task.Backstop.__init__, bytes=3e8)


def is_ours(frame):
    return frame.f_globals.get("__name__", "").startswith("sdeverify")


def pretend_to_be_windows():
    import builtins

    class Hiding(type(os)):
        def __getattribute__(self, name):
            module = super().__getattribute__("__name__")
            if name in hidden[module] and is_ours(sys._getframe(1)):
                if name == "name":
                    return "nt"
                raise AttributeError(f"module {module!r} has no attribute {name!r}")
            return super().__getattribute__(name)

    hidden = {module: set(names.split()) for module, names in UNIX_ONLY.items()}
    hidden["os"].add("name")
    for module in hidden:
        __import__(module).__class__ = Hiding

    start, load, open_file = subprocess.Popen.__init__, builtins.__import__, builtins.open

    def start_as_on_windows(self, *arguments, **options):
        assert not any(options.get(name) for name in ("pass_fds", "preexec_fn", "start_new_session"))
        start(self, *arguments, **options)

    def load_as_on_windows(name, *arguments, **options):
        if name in ("fcntl", "resource", "pty", "termios", "pwd") and is_ours(sys._getframe(1)):
            raise ModuleNotFoundError(name)
        return load(name, *arguments, **options)

    def open_as_on_windows(path, *arguments, **options):
        if str(path).startswith(("/proc/", "/sys/")) and is_ours(sys._getframe(1)):
            raise FileNotFoundError(path)
        return open_file(path, *arguments, **options)

    subprocess.Popen.__init__ = start_as_on_windows
    builtins.__import__, builtins.open = load_as_on_windows, open_as_on_windows


hooks = os.environ.get("SDEVERIFY_TEST_HOOKS", "").split()
if "windows" in hooks:
    pretend_to_be_windows()
if "scripted" in hooks and sys.orig_argv[-1] == "sdeverify.batch.worker:serve":
    script_the_search()
