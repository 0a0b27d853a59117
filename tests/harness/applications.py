"""Real WordPress and MediaWiki under Apache, installed from nothing in a temporary folder.

Each takes some seconds to install, so tests share one through a fixture of their module's.
"""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from .larderd import HOST
from .servers import Apache
from .waiting import PATIENCE, eventually

IS_ROOT = os.geteuid() == 0


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True,
                          timeout=10 * PATIENCE, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Application:
    """Serves HOST. As an origin it has `url` and `requests`."""

    def __enter__(self):
        with ExitStack() as self._stack:
            self.folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            self.folder.chmod(0o755)
            php = next(Path("/usr/lib/apache2/modules").glob("libphp*.so"))
            text = self._install()
            self._share()
            self.apache = self._stack.enter_context(Apache(f"""
                LoadModule php_module {php}
                php_admin_value opcache.revalidate_freq 0
                DirectoryIndex index.php
                <FilesMatch "\\.php$">
                  SetHandler application/x-httpd-php
                </FilesMatch>
                {text}""", modules=["alias", "env"], mpm="prefork"))
            self.url = self.apache.url
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _share(self):
        if IS_ROOT:
            run("chown", "-R", "www-data:", self.folder)


class WordPress(Application):
    def php(self, code):
        """Runs code with WordPress loaded, and returns what it prints."""
        return run("php", input=f"""<?php $_SERVER['HTTP_HOST'] = '{HOST}';
            {'' if self._installed else "define('WP_INSTALLING', true);"}
            require '{self.folder}/wp/wp-load.php'; {code}""")

    def _start_database(self):
        data, socket = self.folder / "db", self.folder / "db/sock"
        data.mkdir()
        self._share()
        options = ["--no-defaults", f"--datadir={data}", "--innodb-log-file-size=8M",
                   "--innodb-flush-log-at-trx-commit=0", *["--user=www-data"] * IS_ROOT]
        run("mariadb-install-db", *options, "--auth-root-authentication-method=normal",
            "--skip-test-db")
        server = subprocess.Popen(
            ["/usr/sbin/mariadbd", *options, "--skip-networking", f"--socket={socket}"],
            stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._stack.callback(server.wait)
        self._stack.callback(server.kill)
        eventually(socket.exists, "MariaDB to listen")
        run("mariadb", "--no-defaults", "-S", socket, "-uroot", "-e", "create database wp")
        return socket

    def _install(self):
        top = self.folder / "wp"
        socket = self._start_database()
        shutil.copytree("/usr/share/wordpress", top, ignore=lambda folder, names: [
            name for name in names if not Path(folder, name).exists() or name == ".htaccess"])
        (top / "wp-content/mu-plugins").mkdir()
        (top / "wp-content/mu-plugins/offline.php").write_text("""<?php
            add_filter('pre_wp_mail', '__return_true');
            add_filter('pre_http_request', fn() => new WP_Error('offline', 'offline'));""")
        (top / "wp-config.php").write_text(f"""<?php
            define('DB_NAME', 'wp'); define('DB_USER', 'root'); define('DB_PASSWORD', '');
            define('DB_HOST', 'localhost:{socket}');
            define('WP_HOME', 'http://{HOST}'); define('WP_SITEURL', 'http://{HOST}');
            define('WP_HTTP_BLOCK_EXTERNAL', true); define('DISABLE_WP_CRON', true);
            define('AUTOMATIC_UPDATER_DISABLED', true);
            $table_prefix = 'wp_';
            defined('ABSPATH') || define('ABSPATH', __DIR__ . '/');
            require_once ABSPATH . 'wp-settings.php';""")
        self._installed = False
        self.php("""require ABSPATH . 'wp-admin/includes/upgrade.php';
            wp_install('Shop', 'admin', 'admin@shop.example', true, '', 'admin-password');
            update_option('permalink_structure', '/%postname%/');
            update_option('rewrite_rules', '');
            update_option('show_avatars', 0);""")
        self._installed = True
        return f"DocumentRoot {top}\nFallbackResource /index.php"


class MediaWiki(Application):
    """Its pages are at /wiki/TITLE."""

    def configure(self, php):
        """Replaces the settings that a test has added, such as $wgCdnServers."""
        (self.folder / "extra.php").write_text(f"<?php {php}")

    def edit(self, title, text):
        """Saves a page, and sends whatever purges that is configured to."""
        self._maintain("edit.php", title, input=text)
        self._share()

    def _maintain(self, script, *arguments, **options):
        run("php", f"/usr/share/mediawiki/maintenance/{script}", *arguments,
            env={**os.environ, "MW_CONFIG_FILE": self.folder / "LocalSettings.php"}, **options)

    def _install(self):
        self._maintain("install.php", "--dbtype=sqlite", f"--dbpath={self.folder}/data",
                       f"--confpath={self.folder}", f"--server=http://{HOST}", "--scriptpath=/w",
                       "--pass=wiki-admin-9x7q", "--skins=Vector", "Shop", "admin")
        self.configure("")
        with open(self.folder / "LocalSettings.php", "a") as settings:
            settings.write(f"""
                $wgArticlePath = '/wiki/$1'; $wgPingback = false; $wgEnableEmail = false;
                $wgUseInstantCommons = false; $wgUseCdn = true;
                $wgCacheDirectory = '{self.folder}/cache';
                require '{self.folder}/extra.php';""")
        return f"""SetEnv MW_CONFIG_FILE {self.folder}/LocalSettings.php
                   Alias /w /usr/share/mediawiki
                   Alias /wiki /usr/share/mediawiki/index.php"""
