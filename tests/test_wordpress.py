"""Real WordPress marks none of its personal pages as such. No stranger is given one."""

from urllib.parse import urlencode

import pytest

from harness import HIT, HOST, SITE, STORED, Client, not_stored
from harness.applications import WordPress

pytestmark = [pytest.mark.http1_only, pytest.mark.xdist_group("wordpress")]

SETTINGS = pytest.mark.parametrize("settings", [
    {"default_ttl": "2m", "bypass_cookies": "wordpress_logged_in_*"},
    {"coherence": "invalidate"},
], ids=["default_ttl", "invalidate"])


@pytest.fixture(scope="module")
def wordpress():
    with WordPress() as application:
        application.php("""
            wp_insert_post(['post_name' => 'locked', 'post_content' => 'Behind the password',
                            'post_password' => 'sesame', 'post_status' => 'publish']);
            wp_insert_post(['post_name' => 'draft', 'post_content' => 'For editors alone',
                            'post_status' => 'private', 'post_author' => 1]);""")
        yield application


@pytest.fixture
def client(make_larder, wordpress, settings):
    return Client(make_larder(wordpress).set(SITE, **settings).start())


def cookies_from(client, target, **form):
    response = client.post(target, "Content-Type: application/x-www-form-urlencoded",
                           f"Referer: http://{HOST}/", body=urlencode(form).encode())
    assert response.status == 302, response.body
    return "Cookie: " + "; ".join(line.partition(";")[0] for line in response.all("Set-Cookie"))


def assert_personal(client, target, cookies, text):
    assert text in client.get(target, cookies).body
    assert text not in client.get(target).body


@SETTINGS
def test_unlocked_post(client):
    cookies = cookies_from(client, "/wp-login.php?action=postpass", post_password="sesame")
    assert client.get("/locked/", cookies).cache == not_stored("cookie")
    assert_personal(client, "/locked/", cookies, b"Behind the password")
    assert client.get("/locked/").cache == HIT


@SETTINGS
def test_commenters_address(client, wordpress, request):
    wordpress.php("$wpdb->query('delete from wp_comments');")  # or the next is too soon after it
    cookies = cookies_from(client, "/wp-comments-post.php", comment_post_ID=1, author="Ann",
                           email="ann@shop.example", comment=request.node.name,
                           **{"wp-comment-cookies-consent": "yes"})
    assert_personal(client, "/hello-world/", cookies, b"ann@shop.example")


@SETTINGS
def test_private_post_and_admin_bar(client):
    cookies = cookies_from(client, "/wp-login.php", log="admin", pwd="admin-password")
    assert_personal(client, "/draft/", cookies, b"For editors alone")
    assert_personal(client, "/", cookies, b"wpadminbar")


@pytest.mark.parametrize("settings", [{"default_ttl": "2m", "ignore_cookies": "_ga*"}], ids=str)
def test_visitors_with_analytics_cookies_share_a_page(client):
    assert [client.get("/", f"Cookie: _ga={visitor}").cache for visitor in "12"] == [STORED, HIT]


@pytest.mark.parametrize("settings", [{"default_ttl": "2m"}], ids=str)
def test_other_spelling_of_the_host_starts_no_redirect_loop(client):
    client.get("/hello-world/", f"Host: {HOST.upper()}.")
    assert client.get("/hello-world/").status == 200
