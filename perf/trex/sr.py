from rig.trex.profile import Profile


def register() -> Profile:
    return Profile("sr")
