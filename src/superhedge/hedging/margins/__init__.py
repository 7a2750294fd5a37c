"""What a hedge holds back at a sale: model error, and the spreads of selling out."""
