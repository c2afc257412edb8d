# What both packages do as they come and go. The build adds a line that calls one of these.
set -e

has_systemd() {
    [ -d /run/systemd/system ]
}

# Such a unit keeps our watch from starting, and runs an agent that is not ours to rob of its key.
has_hand_made_unit() {
    [ -e /etc/systemd/system/tamperline-scan.service ]
}

after_install() {
    mkdir -p -m 0700 /etc/tamperline
    if has_hand_made_unit; then
        echo "tamperline-agent: your own /etc/systemd/system/tamperline-scan.service stays in use, with its key and baseline."
        echo "To move to the package's units, see /usr/share/doc/tamperline-agent/agent-package.md."
    elif [ ! -e /etc/tamperline/agent.conf ]; then
        echo "tamperline-agent: it starts once /etc/tamperline/agent.conf has TAMPERLINE_URL and TAMPERLINE_ENROLMENT_TOKEN."
    fi
    if has_systemd; then
        systemctl daemon-reload || true
        systemctl reset-failed tamperline-watch.service 2>/dev/null || true
        systemctl --no-block try-restart tamperline-watch.service || true
        systemctl --no-block start tamperline-leave.service || true
        systemctl --no-block restart tamperline-enrol.service || true
    fi
}

before_removal() {
    if has_systemd; then
        systemctl stop tamperline-enrol.service tamperline-watch.service tamperline-leave.service || true
    fi
}

after_removal() {
    if has_systemd; then
        systemctl daemon-reload || true
    fi
}

# An operator's own files in /etc/tamperline stay.
purge() {
    if ! has_hand_made_unit; then
        rm -rf /var/lib/tamperline
        rm -f /etc/tamperline/agent.conf /etc/tamperline/additions.toml /etc/tamperline/node.key /etc/tamperline/.node.key.*
        rmdir /etc/tamperline 2>/dev/null || true
    fi
}
