TOOLS += utilities/daim-sandbox
EXTRA_DIST += utilities/daim-sandbox utilities/quickstart
