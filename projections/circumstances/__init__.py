"""The yearly check for exceptional circumstances: does an adopted rule still apply?"""
