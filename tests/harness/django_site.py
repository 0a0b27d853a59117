"""A real Django site under gunicorn, which has one worker."""

from .servers import Server

APPLICATION = """
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path


def download(request):
    return HttpResponse(bytes(int(request.GET["size"])), headers={"Cache-Control": "private"})


urlpatterns = [path("form", lambda request: HttpResponse(request.POST.urlencode())),
               path("download", download)]
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], SECRET_KEY="none")
application = get_wsgi_application()
"""


class Django(Server):
    """/form answers with the form that Django read, and /download?size=N with N private bytes."""

    command = "/usr/bin/gunicorn", "shop:application", "--config"

    def configuration(self):
        (self.folder / "shop.py").write_text(APPLICATION)
        return f"""
import socket

bind = "{self.address}"
timeout = 0
accesslog = "{self.access_log}"
access_log_format = "%(m)s %(U)s %(s)s"


def when_ready(server):  # or loopback's buffers would take a whole download
    server.LISTENERS[0].setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
"""
