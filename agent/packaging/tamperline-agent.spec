# The staged tree goes in as it is: nothing is compiled again, and no dependency is guessed from it.
%global __os_install_post %{nil}
%global _binary_payload w9.gzdio
%global _buildhost reproducible
%global use_source_date_epoch_as_buildtime 1
%global clamp_mtime_to_source_date_epoch 1

Name: tamperline-agent
Version: $version
Release: 1
Summary: Reports changed files to a tamperline service
License: LicenseRef-tamperline AND BSD-3-Clause AND ISC AND MIT AND MPL-2.0
BuildArch: noarch
AutoReqProv: no
Requires: (python3 >= 3.11 or python3.11 or python3.12)

%description
It enrols the host, and watches its files under its Domain's policy.

%install
cp -a "%{staged}/." "%{buildroot}"

%post
$scripts
after_install

%preun
$scripts
if [ "$$1" = 0 ]; then before_removal; fi

%postun
$scripts
after_removal

%files
%defattr(-,root,root,-)
/usr/bin/tamperline-agent
/usr/lib/tamperline-agent
/usr/lib/systemd/system/tamperline-*
/usr/lib/systemd/system/*.wants/tamperline-*
%dir /usr/share/doc/tamperline-agent
%license /usr/share/doc/tamperline-agent/copyright
%doc /usr/share/doc/tamperline-agent/agent-package.md
