vcl 4.1;

backend origin {
    .host = "127.0.0.1";
    .port = "$origin_port";
}

# A ban on a stored field is one that the lurker can carry out in the background.
${if_purged}sub vcl_recv {
${if_purged}    if (req.method == "PURGE") {
${if_purged}        ban("obj.http.url ~ ^" + regsub(req.url, "\*", ""));
${if_purged}        return (synth(200));
${if_purged}    }
${if_purged}}
${if_purged}sub vcl_backend_response { set beresp.http.url = bereq.url; }

# By default each uncacheable response makes a new marker object. One that lasts is cheaper.
sub vcl_backend_response {
    if (beresp.http.Cache-Control ~ "no-store") {
        return (pass(1h));
    }
}
