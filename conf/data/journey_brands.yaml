# A year of one grocery category, with every maker's sales. Needs the examples extra.
# data.where={category:...} and data.firm choose another market.
defaults:
  - file
  - _self_

name: journey_brands
provider_column: maker
firm: 103
where:
  category: soft drinks
