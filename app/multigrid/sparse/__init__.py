"""Storage, compiled products and ghost exchange, so that the smoothers need none of them."""
