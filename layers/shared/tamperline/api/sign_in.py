"""Where and how to sign in."""

from tamperline.api.answers import Answer


class AuthConfig(Answer):
    client_id: str
    scope: str
    issuer: str
    audience: str | None = None
    resource: str | None = None
    """To be sent with each request for a code or a token (RFC 8707)."""
    authorization_endpoint: str | None = None
    token_endpoint: str | None = None
    device_authorization_endpoint: str | None = None
    end_session_endpoint: str | None = None
    """Where a browser ends its session at the issuer."""
    cognito_logout_endpoint: str | None = None
    """Only if the stack has made its own Cognito pool."""
