name: same_session
