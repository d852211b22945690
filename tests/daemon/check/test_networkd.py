import subprocess

from sidestep.daemon.check import networkd

RUNNING = {"run/systemd/netif/state": ""}
OFF = "[Network]\nManageForeignRoutes = no\nManageForeignRoutingPolicyRules=False\n"


def findings(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return list(networkd.inspect(root))


def test_nothing_is_said_where_it_does_not_run(tmp_path):
    assert findings(tmp_path, {"etc/systemd/networkd.conf": "[Network]"}) == []


def test_its_defaults_get_a_warning_whose_lines_end_it(tmp_path):
    commented = "[Network]\n#ManageForeignRoutes=no\n[DHCPv4]\nManageForeignRoutes=no\n"
    (finding,) = findings(tmp_path, RUNNING | {"etc/systemd/networkd.conf": commented})
    assert "deletes sidestep's routes and rules" in finding.text
    *commands, restart = finding.fix.replace(" /etc", " etc").splitlines()
    subprocess.run(["sh", "-ec", "\n".join(commands)], cwd=tmp_path, check=True)
    assert restart == "systemctl restart systemd-networkd"
    assert "alone" in findings(tmp_path, {})[0].text


def test_a_later_drop_in_wins_and_one_in_etc_hides_the_vendors(tmp_path):
    on = "[Network]\nManageForeignRoutingPolicyRules=yes\n"
    files = {"etc/systemd/networkd.conf": OFF, "usr/lib/systemd/networkd.conf.d/50.conf": on}
    assert "sidestep's rules when" in findings(tmp_path, RUNNING | files)[0].text
    assert "alone" in findings(tmp_path, {"etc/systemd/networkd.conf.d/50.conf": ""})[0].text
