# Read after a build's own Makefile. Links $(output)/larderd from that build's objects, with the
# functions in $(replaced) taken from the C file $(fault). It changes nothing in the build.
.PHONY: faulty-larderd
faulty-larderd:
	for function in $(replaced); do \
		nm -u $(larderd_OBJECTS) $(larderd_DEPENDENCIES) | grep -qw $$function || \
			{ echo "nothing calls $$function from another file"; exit 1; }; \
	done
	$(COMPILE) -c -o $(output)/fault.o $(fault)
	$(CCLD) $(AM_CFLAGS) $(CFLAGS) $(AM_LDFLAGS) $(LDFLAGS) $(replaced:%=-Wl,--wrap=%) \
		-o $(output)/larderd $(output)/fault.o $(larderd_OBJECTS) $(larderd_LDADD) $(LIBS)
