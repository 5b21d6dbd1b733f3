[ "$(cat token.txt)" = tok_live_7fq2m9 ]
