vcl 4.1;

backend origin {
    .host = "127.0.0.1";
    .port = "$origin_port";
}

# By default each uncacheable response makes a new marker object. One that lasts is cheaper.
sub vcl_backend_response {
    if (beresp.http.Cache-Control ~ "no-store") {
        return (pass(1h));
    }
}
