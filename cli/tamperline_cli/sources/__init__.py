"""tamperline sources"""
