"""Measurements and mapping sessions, in the words by which an operator names them."""

from protocol.team.status import Residual, SessionStatus, SetAside

_CAUSES = {
    "start": "the first",
    "announced": "announced",
    "reset": "after a reset",
    "origin": "the odometry returned to its origin",
    "jump": "the odometry jumped",
    "gap": "after a gap in the odometry",
    "retraction": "after a retraction",
    "unmatched": "the scans no longer matched",
    "clock": "the clock stepped back",
}


def describe_residual(residual: Residual) -> str:
    source, target = (f"{robot}:{id}" for robot, id in (residual.source, residual.target))
    text = f"{residual.id}  {source} -> {target}  {residual.verdict}"
    if residual.cost is None:
        return text
    return f"{text}, cost {residual.cost:.4g} ({residual.metres:.3f} m, {residual.degrees:.2f} deg)"


def describe_session(session: SessionStatus) -> str:
    state = "retracted" if session.retracted else f"in frame {session.frame}"
    cause = _CAUSES.get(session.cause, session.cause)
    return f"session {session.number} from keyframe {session.first_keyframe} ({cause}), {state}"


def describe_set_aside(aside: SetAside) -> str:
    count = f"{aside.measurements:,} measurement{'' if aside.measurements == 1 else 's'}"
    if aside.cause == "retired":
        return f"{aside.robot} is retired: {count} with it"
    return (
        f"{aside.robot} has lost its store: all that it measured, and {count} to its old keyframes"
    )
